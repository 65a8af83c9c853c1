import type { LookupFunction } from 'node:net';
import { Agent, type Dispatcher, Pool } from 'undici';
import type { HeaderMap, Reply } from '../core/call.ts';
import type { Deadline } from '../core/deadline.ts';
import { exchange } from './exchange.ts';
import { closedWhileIdle, transportFailure } from './failures.ts';

export interface DialOptions {
  /** PEM text of a private certificate authority. */
  ca?: string | undefined;
  lookup?: LookupFunction;
  /** The longest that an idle connection is kept, in milliseconds. */
  keepAlive: number;
}

/** Connections to one origin, or with none to whichever a request names. Every outbound call is dialled by one. */
export function createDispatcher(
  origin: string | undefined,
  { ca, lookup, keepAlive }: DialOptions,
): Dispatcher {
  const options = {
    // undici's own timers tick about once a second, so the deadline and idle timeout replace them.
    headersTimeout: 0,
    bodyTimeout: 0,
    ...(keepAlive > 0 ? { keepAliveMaxTimeout: keepAlive } : { pipelining: 0 }),
    connect: { ...(ca && { ca }), ...(lookup && { lookup }) },
  };
  return origin ? new Pool(origin, options) : new Agent(options);
}

export interface UrlRequest {
  method: string;
  url: URL;
  headers: HeaderMap;
  body?: Buffer | undefined;
}

/** A call to a server that is not a named upstream. `who` starts the sentence of a failure. */
export async function sendTo(
  dispatcher: Dispatcher,
  who: string,
  request: UrlRequest,
  deadline: Deadline,
): Promise<Reply> {
  const { method, url, headers, body = null } = request;
  const attempt = () =>
    exchange(
      dispatcher,
      { origin: url.origin, path: url.pathname + url.search, method, headers, body },
      deadline,
    );
  try {
    return await attempt().catch((cause) =>
      method === 'GET' && closedWhileIdle(cause) ? attempt() : Promise.reject(cause),
    );
  } catch (cause) {
    throw transportFailure(who, cause);
  }
}
