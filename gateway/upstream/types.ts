import type { Readable } from 'node:stream';
import type { Call, HeaderMap, Reply } from '../core/call.ts';
import type { Deadline } from '../core/deadline.ts';
import type { CookieJar } from './cookie-jar.ts';

export interface UpstreamRequest {
  method: string;
  /** Path and query in full, the upstream's base path and own query included. */
  path: string;
  headers: HeaderMap;
  body?: Buffer | Readable | undefined;
  websocket?: boolean;
  /** The compose step that makes it. */
  step?: string;
  /** Whether it carries the caller's credentials, so that a 429 concerns that caller alone. */
  personal?: boolean;
  /** Set where it changes nothing whatever its method, as for a POST that searches. It may then be repeated. */
  readOnly?: boolean;
  /** Counts this request, if it is a write, from when it is sent until it is refused. */
  effects?: Call['effects'];
}

export interface FetchOptions {
  deadline: Deadline;
  /** Added to a browser-like `User-Agent` and `Accept-Encoding`. */
  headers?: HeaderMap;
  /** Waives the host allowlist, for a URL that an allowed page leads to. The address guard still holds. */
  anyHost?: boolean;
  /** Shared by the fetches of one request. Without it, cookies last for this fetch's redirects. */
  cookies?: CookieJar;
}

/** The body is decompressed as it is read, so the reader bounds its size. */
export interface Fetched extends Reply {
  /** Where the redirects ended. */
  url: URL;
}
