import type { Operations, Routes, Session } from './index.ts';

/** What `postern types` says about one route. */
export interface RouteTypes {
  /** The route's path, with `basePath` and in Next's notation: `/api/posts/[id]`. */
  path: string;
  method: string;
  handler: string;
  signed: boolean;
  /** Present on a route that only the in-process client may call. */
  internal?: true;
  params: object;
  /** What a browser may put in the query. On a signed route, only the open parameters. */
  query: object;
  /** What the signer takes: path and query parameters together. */
  values: object;
  body: unknown;
  response: unknown;
  /** The values that a `local` route's handler receives: converted, and with defaults applied. */
  verified: { params: object; query: object; user: unknown };
}

type Scalar = string | number | boolean;
export type AnyValues = Record<string, Scalar | readonly Scalar[] | undefined>;

interface AnyRoute extends RouteTypes {
  params: AnyValues;
  query: AnyValues;
  values: AnyValues;
  verified: { params: AnyValues; query: AnyValues; user: Record<string, unknown> | undefined };
}

/** The generated routes. Until there are any, every name and path is accepted. */
export type KnownRoutes = [keyof Routes] extends [never] ? Record<string, AnyRoute> : Routes;

/** The form of the `Api` type that `postern types` writes. */
export interface ApiTypes {
  /** Each route's `RouteTypes`, by name. */
  routes: object;
  /** Types by method and path, for calls that are described in more detail than their route. */
  operations: object;
}

/** The `Api` that the generated file declares. It is the default of every type that takes an `Api`. */
export interface KnownApi {
  routes: KnownRoutes;
  operations: Operations;
  session: Session;
}

export type RouteName<Api extends ApiTypes = KnownApi> = keyof Api['routes'];

export type Route<Name extends RouteName<Api>, Api extends ApiTypes = KnownApi> = Api['routes'][Name];

/** Looks up one key of a route's `RouteTypes`. For several routes it gives a union. */
export type RoutePart<Name, Key extends keyof RouteTypes, Api extends ApiTypes> =
  Name extends RouteName<Api> ? Route<Name, Api>[Key & keyof Route<Name, Api>] : never;

type Mismatch<Candidate, Traits> = {
  [Key in keyof Traits]: Traits[Key] extends Candidate[Key & keyof Candidate] ? never : Key;
}[keyof Traits];

/** The names of the routes that have the given traits. */
export type NameOf<Traits extends Partial<RouteTypes>, Api extends ApiTypes = KnownApi> = {
  [Name in RouteName<Api>]: [Mismatch<Route<Name, Api>, Traits>] extends [never] ? Name : never;
}[RouteName<Api>];

declare const ROUTE: unique symbol;

/** A URL string, branded at compile time with the route or OpenAPI path that it leads to. */
export type UrlOf<Key> = string & { readonly [ROUTE]: Key };
export type RouteUrl<Name extends RouteName<Api>, Api extends ApiTypes = KnownApi> = UrlOf<Name>;

/** The JSON that a route answers with. */
export type ResponseOf<Name extends RouteName<Api>, Api extends ApiTypes = KnownApi> = RoutePart<
  Name,
  'response',
  Api
>;

/** The error statuses that a composed route passes on from its steps, with the upstream's own body. */
export type RelayedStatus<Name extends RouteName<Api>, Api extends ApiTypes = KnownApi> =
  Route<Name, Api> extends { relays: infer Status } ? Status : never;
