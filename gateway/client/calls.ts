import type { Operations } from './index.ts';
import type { KnownRoutes, NameOf, Route, RouteUrl, UrlOf } from './routes.ts';

type Name = keyof KnownRoutes;
type Described<Method> = Method extends keyof Operations ? Operations[Method] : unknown;
type PathsOf<Method extends string, Signed extends boolean> = Route<
  NameOf<{ method: Method; signed: Signed }>
>['path'];
type DescribedPath<Method extends string> = Exclude<keyof Described<Method> & string, PathsOf<Method, true>>;

/** Every path that takes this method, signed or not. */
export type AnyPath<Method extends string> =
  Route<NameOf<{ method: Method }>>['path'] | DescribedPath<Method>;

/** The path of an unsigned route or of an operation below one, or a URL from `client.url` or the signer. */
export type Target<Method extends string> =
  | PathsOf<Method, false>
  | DescribedPath<Method>
  | RouteUrl<NameOf<{ method: Method }>>
  | UrlOf<DescribedPath<Method>>;

type NameAt<To extends string, Method extends string> =
  To extends UrlOf<infer Found> ? Found : NameOf<{ path: To; method: Method }>;

type PathAt<To> = To extends UrlOf<infer Key> ? (Key extends Name ? Route<Key>['path'] : Key) : To;

type Part = 'params' | 'query' | 'body' | 'response';

/** One part of a call: from its operation where there is one, and else from its route. */
export type PartOf<To extends string, Method extends string, Key extends Part> =
  PathAt<To> extends keyof Described<Method>
    ? Described<Method>[PathAt<To>] extends Record<Key, infer Found>
      ? Found
      : never
    : Route<NameAt<To, Method> & Name>[Key];

/** What a method at a path answers with: `ReplyOf<'/api/products/[id]'>`. */
export type ReplyOf<To extends string, Method extends string = 'GET'> = PartOf<To, Method, 'response'>;

export type UrlFor<To extends string> = UrlOf<[NameAt<To, 'GET'>] extends [never] ? To : NameAt<To, 'GET'>>;

type NothingRequired<Values> = Record<never, never> extends Values ? true : false;

type Field<Key extends string, Values> =
  NothingRequired<Values> extends true ? { [K in Key]?: Values } : { [K in Key]: Values };

export type UrlOptions<To extends string, Method extends string> =
  To extends UrlOf<unknown>
    ? { params?: never; query?: Partial<PartOf<To, Method, 'query'>> }
    : Field<'params', PartOf<To, Method, 'params'>> & Field<'query', PartOf<To, Method, 'query'>>;

type Payload<Method, Body> = Method extends 'GET' | 'HEAD'
  ? { json?: never; body?: never }
  : unknown extends Body
    ? { json?: unknown; body?: BodyInit }
    : (undefined extends Body ? { json?: Body } : { json: Body }) & { body?: never };

export type FetchOptions = Omit<RequestInit, 'method' | 'body'>;

/** The options argument, which may be left out when it has nothing required. */
export type Argument<Options> =
  NothingRequired<Options> extends true ? [options?: Options] : [options: Options];

export type CallArguments<To extends string, Method extends string> = Argument<
  FetchOptions & UrlOptions<To, Method> & Payload<Method, PartOf<To, Method, 'body'>>
>;

export type Caller<Method extends string> = <To extends Target<Method>>(
  to: To,
  ...options: CallArguments<To, Method>
) => Promise<ReplyOf<To, Method>>;
