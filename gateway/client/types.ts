import type {
  Argument,
  CallArguments,
  Caller,
  FetchOptions,
  InProcessCaller,
  Target,
  UnlessLocal,
  UrlFor,
  UrlOptions,
} from './calls.ts';
import type { InProcessTriers, Triers } from './results.ts';
import type { ApiTypes, KnownApi } from './routes.ts';

/** Defaults for the options of every call. */
export interface InProcessOptions extends FetchOptions {
  /** Where the login's paths are, with `basePath`. By default `/api/auth`. */
  authPath?: string;
}

export interface ClientOptions extends InProcessOptions {
  /** Where the gateway is, when it is not the page's own origin: `https://api.example.com`. */
  origin?: string;
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
}

/** The claims of whoever is signed in. Extend this interface to type your provider's own. */
export interface SessionUser {
  sub: string;
  name?: string;
  email?: string;
  picture?: string;
  [claim: string]: unknown;
}

/** What a login may ask of an OpenID provider. */
type LoginParameters = {
  login_hint?: string;
  screen_hint?: string;
  prompt?: string;
  max_age?: number;
  acr_values?: string;
  ui_locales?: string;
};

type UserOf<Api> = Api extends { session: { user: infer User } } ? User : SessionUser;

interface LoginCalls<Api> {
  /** Who is signed in, or null for a guest. `needsLogin` says that their token has expired for good. */
  session(options?: FetchOptions): Promise<{ user: UserOf<Api>; needsLogin?: true } | null>;
  /** The URL that starts a login. Use it in a plain link or `location.assign`, since a login leaves the page. */
  loginUrl(returnTo?: string, parameters?: LoginParameters): string;
  /** Ends the login, and in a browser goes on to the provider's logout page. */
  logout(): Promise<{ redirect: string }>;
}

/** Each call gives the reply's JSON, text or Blob, by its type, and throws ApiError unless it is 2xx. */
export interface Client<Api extends ApiTypes = KnownApi> extends LoginCalls<Api> {
  get: Caller<'GET', Api>;
  post: Caller<'POST', Api>;
  put: Caller<'PUT', Api>;
  patch: Caller<'PATCH', Api>;
  delete: Caller<'DELETE', Api>;
  /** The same methods, but they return `{ data }` or `{ error }` instead of throwing for an error status. */
  try: Triers<Api>;
  /** Calls with any method, and returns the unread Response, for its headers or its stream. */
  request<Method extends string, To extends Target<Method, Api>>(
    method: Method,
    to: To,
    ...options: CallArguments<To, Method, Api>
  ): Promise<Response>;
  /** The URL of a GET, for a link, an image or a cache key. */
  url<To extends Target<'GET', Api>>(
    to: To,
    ...options: Argument<UrlOptions<To, 'GET', Api>>
  ): UrlFor<To, Api>;
}

/** The `Client` that `gateway.client` gives. It can also call `internal` routes, and cannot call `local` ones. */
export interface InProcessClient<Api extends ApiTypes = KnownApi> extends LoginCalls<Api> {
  get: InProcessCaller<'GET', Api>;
  post: InProcessCaller<'POST', Api>;
  put: InProcessCaller<'PUT', Api>;
  patch: InProcessCaller<'PATCH', Api>;
  delete: InProcessCaller<'DELETE', Api>;
  /** The same methods, but they return `{ data }` or `{ error }` instead of throwing for an error status. */
  try: InProcessTriers<Api>;
  /** Calls with any method, and returns the unread Response, for its headers or its stream. */
  request<Method extends string, To extends Target<Method, Api>>(
    this: UnlessLocal<To, Method, Api>,
    method: Method,
    to: To,
    ...options: CallArguments<To, Method, Api>
  ): Promise<Response>;
  /** The overload for internal routes. Without the overload for public routes, this type would not fit `Client`. */
  request<Method extends string, To extends Target<Method, Api, 'in-process'>>(
    this: UnlessLocal<To, Method, Api>,
    method: Method,
    to: To,
    ...options: CallArguments<To, Method, Api>
  ): Promise<Response>;
  /** The URL of a GET, for a link, an image or a cache key. */
  url<To extends Target<'GET', Api, 'in-process'>>(
    to: To,
    ...options: Argument<UrlOptions<To, 'GET', Api>>
  ): UrlFor<To, Api>;
}
