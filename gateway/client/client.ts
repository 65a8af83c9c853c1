import type { Argument, CallArguments, Caller, FetchOptions, NameAt, Target, UrlOptions } from './calls.ts';
import { ApiError } from './error.ts';
import type { RouteUrl } from './routes.ts';
import { buildUrl, type UrlValues } from './url.ts';

export interface ClientOptions extends FetchOptions {
  /** Where the gateway is, when it is not the page's own origin: `https://api.example.com`. */
  origin?: string;
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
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
  /** The URL of a GET, for a link, an image or a cache key. */
  url<To extends Target<'GET'>>(
    to: To,
    ...options: Argument<UrlOptions<To, NameAt<To, 'GET'>>>
  ): RouteUrl<NameAt<To, 'GET'>>;
}

type CallOptions = RequestInit & UrlValues & { json?: unknown };

async function read(response: Response): Promise<unknown> {
  const type = response.headers.get('content-type') ?? '';
  if (!response.body) return undefined;
  if (!/^text\/|[/+]json\s*(;|$)/i.test(type)) return response.blob();
  const text = await response.text();
  return /json/i.test(type) ? (text ? JSON.parse(text) : undefined) : text;
}

export function createClient({ origin = '', fetch: send, ...defaults }: ClientOptions = {}): Client {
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
  } as Client;
}
