import type { KnownRoutes, NameOf, Route, RouteUrl } from './routes.ts';

type Name = keyof KnownRoutes;

/** The path of an unsigned route, or a URL from `client.url` or the signer. */
export type Target<Method extends string> =
  Route<NameOf<{ method: Method; signed: false }>>['path'] | RouteUrl<NameOf<{ method: Method }>>;

export type NameAt<To extends string, Method extends string> =
  To extends RouteUrl<infer Found> ? Found : NameOf<{ path: To; method: Method }>;

type NothingRequired<Values> = Record<never, never> extends Values ? true : false;

type Field<Key extends string, Values> =
  NothingRequired<Values> extends true ? { [K in Key]?: Values } : { [K in Key]: Values };

export type UrlOptions<To, Found extends Name> =
  To extends RouteUrl<Name>
    ? { params?: never; query?: Partial<Route<Found>['query']> }
    : Field<'params', Route<Found>['params']> & Field<'query', Route<Found>['query']>;

type Payload<Method, Body> = Method extends 'GET' | 'HEAD'
  ? { json?: never; body?: never }
  : unknown extends Body
    ? { json?: unknown; body?: BodyInit }
    : { json: Body; body?: never };

export type FetchOptions = Omit<RequestInit, 'method' | 'body'>;

/** The options argument, which may be left out when it has nothing required. */
export type Argument<Options> =
  NothingRequired<Options> extends true ? [options?: Options] : [options: Options];

export type CallArguments<To extends string, Method extends string> = Argument<
  FetchOptions & UrlOptions<To, NameAt<To, Method>> & Payload<Method, Route<NameAt<To, Method>>['body']>
>;

export type Caller<Method extends string> = <To extends Target<Method>>(
  to: To,
  ...options: CallArguments<To, Method>
) => Promise<Route<NameAt<To, Method>>['response']>;
