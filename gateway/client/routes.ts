import type { Routes } from './index.ts';

/** What `postern types` says about one route. */
export interface RouteTypes {
  /** With `basePath`, in Next's notation: `/api/posts/[id]`. */
  path: string;
  method: string;
  handler: string;
  signed: boolean;
  params: object;
  /** What a browser may put in the query. On a signed route, only the open parameters. */
  query: object;
  /** What the signer takes: path and query parameters together. */
  values: object;
  body: unknown;
  response: unknown;
  /** As a `local` route's handler receives them: converted, with defaults applied. */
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

type Mismatch<Candidate, Traits> = {
  [Key in keyof Traits]: Traits[Key] extends Candidate[Key & keyof Candidate] ? never : Key;
}[keyof Traits];

/** The names of the routes that have the given traits. */
export type NameOf<Traits extends Partial<RouteTypes>> = {
  [Name in keyof KnownRoutes]: [Mismatch<KnownRoutes[Name], Traits>] extends [never] ? Name : never;
}[keyof KnownRoutes];

export type Route<Name extends keyof KnownRoutes> = KnownRoutes[Name];

declare const ROUTE: unique symbol;

/** A URL that remembers, for the compiler only, which route or described path it leads to. */
export type UrlOf<Key> = string & { readonly [ROUTE]: Key };
export type RouteUrl<Name extends keyof KnownRoutes> = UrlOf<Name>;

/** The JSON that a route answers with. */
export type ResponseOf<Name extends keyof KnownRoutes> = Route<Name>['response'];

/** The error statuses that a composed route passes on from its steps, with the upstream's own body. */
export type RelayedStatus<Name extends keyof KnownRoutes> =
  Route<Name> extends { relays: infer Status } ? Status : never;
