import type { Argument, CallArguments, Caller, FetchOptions, Target, UrlFor, UrlOptions } from './calls.ts';
import { ApiError } from './error.ts';
import { buildUrl, type UrlValues } from './url.ts';

export interface ClientOptions extends FetchOptions {
  /** Where the gateway is, when it is not the page's own origin: `https://api.example.com`. */
  origin?: string;
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
  /** Where the login's paths are, with `basePath`. By default `/api/auth`. */
  authPath?: string;
}

/** The claims of whoever is signed in. Extend this interface to type your provider's own. */
export interface SessionUser {
  sub: string;
  name?: string;
  email?: string;
  picture?: string;
  [claim: string]: unknown;
}

/** Each call gives the reply's JSON, text or Blob, by its type, and throws ApiError unless it is 2xx. */
export interface Client {
  get: Caller<'GET'>;
  post: Caller<'POST'>;
  put: Caller<'PUT'>;
  patch: Caller<'PATCH'>;
  delete: Caller<'DELETE'>;
  /** Any method. Gives the unread Response, for its headers or its stream. */
  request<Method extends string, To extends Target<Method>>(
    method: Method,
    to: To,
    ...options: CallArguments<To, Method>
  ): Promise<Response>;
  /** Who is signed in, or null for a guest. */
  session(options?: FetchOptions): Promise<{ user: SessionUser } | null>;
  /** For a plain link or `location.assign`, since a login leaves the page. */
  loginUrl(returnTo?: string): string;
  /** Ends the login, and in a browser goes on to the provider's logout page. */
  logout(): Promise<{ redirect: string }>;
  /** The URL of a GET, for a link, an image or a cache key. */
  url<To extends Target<'GET'>>(to: To, ...options: Argument<UrlOptions<To, 'GET'>>): UrlFor<To>;
}

type CallOptions = RequestInit & UrlValues & { json?: unknown };

async function read(response: Response): Promise<unknown> {
  const type = response.headers.get('content-type') ?? '';
  if (!response.body) return undefined;
  if (!/^text\/|[/+]json\s*(;|$)/i.test(type)) return response.blob();
  const text = await response.text();
  return /json/i.test(type) ? (text ? JSON.parse(text) : undefined) : text;
}

export function createClient({
  origin = '',
  fetch: send,
  authPath = '/api/auth',
  ...defaults
}: ClientOptions = {}): Client {
  const url = (to: string, values?: UrlValues) =>
    (to.startsWith('/') ? origin.replace(/\/$/, '') : '') + buildUrl(to, values);

  async function request(method: string, to: string, { params, query, json, ...init }: CallOptions = {}) {
    const headers = new Headers(defaults.headers);
    if (json !== undefined) {
      headers.set('content-type', 'application/json');
      init.body = JSON.stringify(json);
    }
    for (const [name, value] of new Headers(init.headers)) headers.set(name, value);
    const response = await (send ?? fetch)(url(to, { params, query }), {
      ...defaults,
      ...init,
      method,
      headers,
    });
    if (response.ok) return response;
    throw new ApiError(response, await read(response).catch(() => undefined));
  }

  const caller = (method: string) => (to: string, options?: CallOptions) =>
    request(method, to, options).then(read);
  // The routes exist only as types, so nothing at run time can prove that replies match them.
  return {
    get: caller('GET'),
    post: caller('POST'),
    put: caller('PUT'),
    patch: caller('PATCH'),
    delete: caller('DELETE'),
    request,
    url,
    session: (options?: FetchOptions) =>
      caller('GET')(`${authPath}/session`, options).catch((error) =>
        error.status === 401 ? null : Promise.reject(error),
      ),
    loginUrl: (returnTo?: string) => url(`${authPath}/login`, { query: { returnTo } }),
    async logout() {
      const response = await request('POST', `${authPath}/logout`, {
        headers: { accept: 'application/json' },
      });
      const ended: { redirect: string } = await response.json();
      globalThis.location?.assign(ended.redirect);
      return ended;
    },
  } as Client;
}
