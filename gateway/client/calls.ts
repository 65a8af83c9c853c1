import type { Payload } from './payload.ts';
import type { ApiTypes, KnownApi, NameOf, RouteName, RoutePart, UrlOf } from './routes.ts';

/** Where a call is made from. Only a call in process reaches an `internal` route. */
type Via = 'http' | 'in-process';

/** The keys of the `internal` routes or operations, which a call over HTTP cannot reach. */
type Hidden<Entries, From extends Via> = From extends 'in-process'
  ? never
  : { [Key in keyof Entries]: Entries[Key] extends { internal: true } ? Key : never }[keyof Entries];

/** The operations that take a method, by path. */
type Described<Method, Api extends ApiTypes> = Method extends keyof Api['operations']
  ? Api['operations'][Method]
  : unknown;

type NamesFor<Method extends string, Api extends ApiTypes, From extends Via> = Exclude<
  NameOf<{ method: Method }, Api>,
  Hidden<Api['routes'], From>
>;

type UnsignedNamesFor<Method extends string, Api extends ApiTypes, From extends Via> = Exclude<
  NameOf<{ method: Method; signed: false }, Api>,
  Hidden<Api['routes'], From>
>;

type PathOf<Name, Api extends ApiTypes> = Extract<RoutePart<Name, 'path', Api>, string>;

type DescribedPath<Method extends string, Api extends ApiTypes, From extends Via> = Exclude<
  keyof Described<Method, Api> & string,
  PathOf<NameOf<{ method: Method; signed: true }, Api>, Api> | Hidden<Described<Method, Api>, From>
>;

/** Every path that takes this method over HTTP, signed or not. */
export type AnyPath<Method extends string> =
  PathOf<NamesFor<Method, KnownApi, 'http'>, KnownApi> | DescribedPath<Method, KnownApi, 'http'>;

/** The path of an unsigned route or of an operation below one, or a URL from `client.url` or the signer. */
export type Target<Method extends string, Api extends ApiTypes, From extends Via = 'http'> =
  | PathOf<UnsignedNamesFor<Method, Api, From>, Api>
  | DescribedPath<Method, Api, From>
  | UrlOf<NamesFor<Method, Api, From>>
  | UrlOf<DescribedPath<Method, Api, From>>;

/**
 * A lookup table from path to route name, which the compiler builds once for each method. Searching the
 * routes for each path would take N × N steps, and so would `keyof` of this type. With a thousand routes, the
 * compiler would give up.
 */
type NamesByPath<Method extends string, Api extends ApiTypes> = {
  [Name in NameOf<{ method: Method }, Api> as PathOf<Name, Api>]: Name;
};

type NameAt<To extends string, Method extends string, Api extends ApiTypes> =
  To extends UrlOf<infer Found>
    ? Found
    : To extends PathOf<NameOf<{ method: Method }, Api>, Api>
      ? Lookup<NamesByPath<Method, Api>, To, RouteName<Api>>
      : never;

type PathAt<To, Api extends ApiTypes> =
  To extends UrlOf<infer Key> ? (Key extends RouteName<Api> ? PathOf<Key, Api> : Key) : To;

type Part = 'params' | 'query' | 'body' | 'response';

/**
 * The type of one part of a call. It comes from the OpenAPI operation if there is one, and otherwise from the
 * route.
 */
export type PartOf<
  To extends string,
  Method extends string,
  Key extends Part,
  Api extends ApiTypes = KnownApi,
> =
  PathAt<To, Api> extends keyof Described<Method, Api>
    ? Described<Method, Api>[PathAt<To, Api>] extends Record<Key, infer Found>
      ? Found
      : never
    : RoutePart<NameAt<To, Method, Api>, Key, Api>;

type Lookup<Entry, Key extends string, Otherwise> =
  Entry extends Record<Key, infer Found> ? Found : Otherwise;

type RouteAt<Name, Api extends ApiTypes> = Name extends RouteName<Api> ? Api['routes'][Name] : never;

/**
 * Looks up an optional key, such as `errors`, on a call's operation or route. Gives `Otherwise` if it is
 * absent.
 */
export type Detail<
  To extends string,
  Method extends string,
  Key extends string,
  Otherwise,
  Api extends ApiTypes,
> =
  PathAt<To, Api> extends keyof Described<Method, Api>
    ? Lookup<Described<Method, Api>[PathAt<To, Api>], Key, Otherwise>
    : Lookup<RouteAt<NameAt<To, Method, Api>, Api>, Key, Otherwise>;

/** What a method at a path answers with: `ReplyOf<'/api/products/[id]'>`. */
export type ReplyOf<
  To extends string,
  Method extends string = 'GET',
  Api extends ApiTypes = KnownApi,
> = PartOf<To, Method, 'response', Api>;

export type UrlFor<To extends string, Api extends ApiTypes> = UrlOf<
  [NameAt<To, 'GET', Api>] extends [never] ? To : NameAt<To, 'GET', Api>
>;

type NothingRequired<Values> = Record<never, never> extends Values ? true : false;

type Field<Key extends string, Values> =
  NothingRequired<Values> extends true ? { [K in Key]?: Values } : { [K in Key]: Values };

export type UrlOptions<To extends string, Method extends string, Api extends ApiTypes> =
  To extends UrlOf<unknown>
    ? { params?: never; query?: Partial<PartOf<To, Method, 'query', Api>> }
    : Field<'params', PartOf<To, Method, 'params', Api>> & Field<'query', PartOf<To, Method, 'query', Api>>;

export type FetchOptions = Omit<RequestInit, 'method' | 'body'>;

/** The options argument, which may be left out when it has nothing required. */
export type Argument<Options> =
  NothingRequired<Options> extends true ? [options?: Options] : [options: Options];

export type CallArguments<To extends string, Method extends string, Api extends ApiTypes> = Argument<
  FetchOptions &
    UrlOptions<To, Method, Api> &
    Payload<Method, PartOf<To, Method, 'body', Api>, Detail<To, Method, 'media', undefined, Api>>
>;

export type Caller<Method extends string, Api extends ApiTypes> = <To extends Target<Method, Api>>(
  to: To,
  ...options: CallArguments<To, Method, Api>
) => Promise<ReplyOf<To, Method, Api>>;

/**
 * Makes an in-process call of a `local` route a compile error, through a `this` type that no client has.
 * Leaving those routes out of `Target` would work too, but the in-process client could then not be passed
 * where a `Client` is expected.
 */
export type UnlessLocal<To extends string, Method extends string, Api extends ApiTypes> =
  'local' extends Extract<RoutePart<NameAt<To, Method, Api>, 'handler', Api>, 'local'>
    ? 'The app answers a local route over HTTP, so the in-process client cannot call it.'
    : unknown;

export type InProcessCaller<Method extends string, Api extends ApiTypes> = <
  To extends Target<Method, Api, 'in-process'>,
>(
  this: UnlessLocal<To, Method, Api>,
  to: To,
  ...options: CallArguments<To, Method, Api>
) => Promise<ReplyOf<To, Method, Api>>;
