import type { HeaderMap, Reply } from '../../core/call.ts';
import { parseCacheControl } from '../../http/cache-control.ts';
import { header, listOf, without } from '../../http/headers.ts';

/** When a stored reply may be used. Times are milliseconds. */
export interface Freshness {
  /** The moment, since the epoch, at which its age was zero. */
  bornAt: number;
  freshFor: number;
  staleWhileRevalidate: number;
  staleIfError: number;
  /** The age past which it is of no use, even for validation. */
  keepFor: number;
  /** Whether the upstream forbids any stale use. */
  mustRevalidate: boolean;
  /** Whether the upstream allows it for requests with `Authorization`. */
  forAuthorized: boolean;
}

/** Which of the caller's credentials reached the upstream. */
export type Credentials = 'none' | 'cookie' | 'authorization';

export interface Circumstances {
  credentials: Credentials;
  requestedAt: number;
  receivedAt: number;
}

export type ReplyHead = Omit<Reply, 'body'>;

export interface Policy {
  /** Whether this is a cache under RFC 9111, which heeds the request's own `Cache-Control`. */
  standard: boolean;
  /** Whether entries are each one user's own. */
  perUser: boolean;
  /** How to store a reply, or nothing if it must not be. */
  admit(
    reply: ReplyHead,
    circumstances: Circumstances,
  ): { headers: HeaderMap; freshness: Freshness } | undefined;
  /** Whether a reply that is not stored may still go to the others who waited for the same fetch. */
  shares(reply: ReplyHead): boolean;
}

/** How long a stale entry with a validator is kept, as a 304 is cheaper than a new body. */
export const VALIDATION_WINDOW = 3_600_000;

export function hasValidator(headers: HeaderMap): boolean {
  return headers.etag !== undefined || headers['last-modified'] !== undefined;
}

export function isCookieHeader(name: string): boolean {
  return name === 'set-cookie' || name === 'set-cookie2';
}

/** The headers that go only to the caller whose fetch brought them: cookies, and those that `no-cache` or `private` names. */
export function personalHeaders(headers: HeaderMap): HeaderMap {
  const directives = parseCacheControl(header(headers, 'cache-control'));
  const named = [...listOf(directives.get('no-cache')), ...listOf(directives.get('private'))];
  return without(
    headers,
    (name) => headers[name] === undefined || !(isCookieHeader(name) || named.includes(name)),
  );
}
