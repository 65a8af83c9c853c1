import type { Routes } from './index.ts';

/** What `postern types` says about one route. */
export interface RouteTypes {
  /** With `basePath`, in Next's notation: `/api/posts/[id]`. */
  path: string;
  method: string;
  handler: string;
  signed: boolean;
  /** As a caller gives them. On a signed route they are given to the signer. */
  params: object;
  query: object;
  /** What a browser may add to a signed URL. */
  open: object;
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
  open: AnyValues;
  verified: { params: AnyValues; query: AnyValues; user: Record<string, unknown> | undefined };
}

/** The generated routes. Until there are any, every name and path is accepted. */
export type KnownRoutes = [keyof Routes] extends [never] ? Record<string, AnyRoute> : Routes;

/** The names of the routes that may have the given traits. */
export type NameOf<Traits extends Partial<RouteTypes>> = {
  [Name in keyof KnownRoutes]: [KnownRoutes[Name] & Traits] extends [never] ? never : Name;
}[keyof KnownRoutes];

export type Route<Name extends keyof KnownRoutes> = KnownRoutes[Name];

declare const ROUTE: unique symbol;

/** A URL that remembers, for the compiler only, which route it leads to. */
export type RouteUrl<Name extends keyof KnownRoutes> = string & { readonly [ROUTE]: Name };

/** The JSON that a route answers with. */
export type ResponseOf<Name extends keyof KnownRoutes> = Route<Name>['response'];
