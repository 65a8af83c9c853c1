import type { FetchOptions } from './calls.ts';
import { ApiError } from './error.ts';
import type { ApiTypes } from './routes.ts';
import type { Client, ClientOptions, InProcessClient } from './types.ts';
import { buildUrl, formText, type UrlValues } from './url.ts';

/** The options of `fetch`, with header names in lower case. */
export type Outgoing = Omit<RequestInit, 'headers'> & {
  method: string;
  headers: Record<string, string>;
  /** `fetch` requires this option when the body is a stream, and ignores it otherwise. */
  duplex?: 'half';
};

/**
 * How a client's calls reach the gateway. Both methods throw ApiError unless the status is 2xx. `template` is the
 * URL as the app wrote it, before its parameters were filled in.
 */
export interface ClientTransport {
  response(url: string, init: Outgoing, template: string): Promise<Response>;
  /** The reply's JSON, text or Blob. */
  data(url: string, init: Outgoing, template: string): Promise<unknown>;
}

type CallOptions = RequestInit & UrlValues & { json?: unknown; form?: UrlValues['query'] };

function headerRecord(headers: HeadersInit | undefined): Record<string, string> | undefined {
  return headers && Object.fromEntries(new Headers(headers));
}

function byVerb<Call>(make: (method: string) => Call) {
  return {
    get: make('GET'),
    post: make('POST'),
    put: make('PUT'),
    patch: make('PATCH'),
    delete: make('DELETE'),
  };
}

/** A client's methods, whether its calls go over HTTP or stay in the process. */
export function clientMethods<Api extends ApiTypes>(
  transport: ClientTransport,
  { origin = '', authPath = '/api/auth', ...defaults }: Omit<ClientOptions, 'fetch'>,
): Client<Api> & InProcessClient<Api> {
  function url(to: string, values?: UrlValues): string {
    const prefix = to.startsWith('/') ? origin.replace(/\/$/, '') : '';
    return prefix + buildUrl(to, values);
  }

  function outgoing(method: string, { params, query, json, form, ...init }: CallOptions = {}): Outgoing {
    const headers = headerRecord(defaults.headers) ?? {};
    if (json !== undefined) {
      headers['content-type'] = 'application/json';
      init.body = JSON.stringify(json);
    }
    if (form) {
      headers['content-type'] = 'application/x-www-form-urlencoded';
      init.body = formText(form);
    }
    Object.assign(headers, headerRecord(init.headers));
    return { ...defaults, ...init, method, headers, duplex: 'half' };
  }

  async function request(method: string, to: string, options?: CallOptions): Promise<Response> {
    return transport.response(url(to, options), outgoing(method, options), to);
  }

  function caller(method: string) {
    return async (to: string, options?: CallOptions) =>
      transport.data(url(to, options), outgoing(method, options), to);
  }

  function trier(method: string) {
    return (to: string, options?: CallOptions) =>
      caller(method)(to, options).then(
        (data) => ({ data }),
        (error) => (error instanceof ApiError ? { error } : Promise.reject(error)),
      );
  }

  function session(options?: FetchOptions): Promise<unknown> {
    const asGuest = (error: { status?: number }) => (error.status === 401 ? null : Promise.reject(error));
    return caller('GET')(`${authPath}/session`, options).catch(asGuest);
  }

  async function logout(): Promise<{ redirect: string }> {
    const response = await request('POST', `${authPath}/logout`, { headers: { accept: 'application/json' } });
    const ended: { redirect: string } = await response.json();
    globalThis.location?.assign(ended.redirect);
    return ended;
  }

  const methods: Record<keyof Client, unknown> = {
    ...byVerb(caller),
    try: byVerb(trier),
    request,
    url,
    session,
    loginUrl: (returnTo?: string, parameters?: UrlValues['query']) =>
      url(`${authPath}/login`, { query: { returnTo, ...parameters } }),
    logout,
  };
  // The cast is needed, since the routes exist only as types and replies cannot be checked against them here.
  return methods as Client<Api> & InProcessClient<Api>;
}
