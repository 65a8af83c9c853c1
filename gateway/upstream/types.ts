import type { Readable } from 'node:stream';
import type { Call, HeaderMap, Reply } from '../core/call.ts';
import type { Deadline } from '../core/deadline.ts';
import type { CookieJar } from './cookie-jar.ts';

export interface UpstreamRequest {
  method: string;
  /** The full path and query, including the upstream's base path and its own query entries. */
  path: string;
  headers: HeaderMap;
  body?: Buffer | Readable | undefined;
  websocket?: boolean;
  /** The name of the compose step that makes the request. */
  step?: string;
  /** Whether the request carries the caller's credentials, so that a 429 concerns that caller alone. */
  personal?: boolean;
  /**
   * Set if the request changes nothing whatever its method, as for a POST that searches. It may then be
   * repeated.
   */
  readOnly?: boolean;
  /** The call's `effects`, in which the request is counted if it is a write. */
  effects?: Call['effects'];
}

export interface FetchOptions {
  deadline: Deadline;
  /** Headers to send besides the default `User-Agent`, `Accept` and `Accept-Encoding`. */
  headers?: HeaderMap;
  /** Waives the host allowlist, for a URL that an allowed page leads to. The address guard still holds. */
  anyHost?: boolean;
  /**
   * The cookie jar that one request's fetches share. Without it, cookies last only for this fetch's
   * redirects.
   */
  cookies?: CookieJar;
}

/** The reply to a caller's URL. Its body is decompressed as it is read, so the reader must limit its size. */
export interface FetchedReply extends Reply {
  /** The URL after redirects. */
  url: URL;
}
