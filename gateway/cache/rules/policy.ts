import type { HeaderMap, Reply } from '../../core/call.ts';
import { parseCacheControl } from '../../http/cache-control.ts';
import { commaList, header, without } from '../../http/headers.ts';

/** The times that decide when a stored reply may be used, in milliseconds. */
export interface Freshness {
  /** The time, since the epoch, at which the reply's age was zero. */
  bornAt: number;
  freshFor: number;
  staleWhileRevalidate: number;
  staleIfError: number;
  /** The age past which the reply is useless, even for revalidation. */
  keepFor: number;
  /** Whether the upstream forbids any stale use. */
  mustRevalidate: boolean;
  /** Whether the upstream allows the reply to be used for requests with `Authorization`. */
  forAuthorized: boolean;
}

/** Which of the caller's credentials reached the upstream. */
export type Credentials = 'none' | 'cookie' | 'authorization';

export interface FetchDetails {
  credentials: Credentials;
  requestedAt: number;
  receivedAt: number;
}

export type ReplyHead = Omit<Reply, 'body'>;

export interface Policy {
  /** Whether the cache follows RFC 9111, and so obeys the request's own `Cache-Control`. */
  standard: boolean;
  /** Whether each user has separate entries. */
  perUser: boolean;
  /** The headers and lifetimes to store a reply with, or undefined if it must not be stored. */
  admit(reply: ReplyHead, details: FetchDetails): { headers: HeaderMap; freshness: Freshness } | undefined;
  /** Whether a reply that is not stored may still go to the other callers that waited for the same fetch. */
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

/** The headers that only the fetching caller gets: cookies, and any that `no-cache` or `private` names. */
export function personalHeaders(headers: HeaderMap): HeaderMap {
  const directives = parseCacheControl(header(headers, 'cache-control'));
  const named = [...commaList(directives.get('no-cache')), ...commaList(directives.get('private'))];
  return without(
    headers,
    (name) => headers[name] === undefined || !(isCookieHeader(name) || named.includes(name)),
  );
}
