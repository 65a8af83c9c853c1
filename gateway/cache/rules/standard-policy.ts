import { parseDictionary } from 'structured-headers';
import type { HeaderMap } from '../../core/call.ts';
import { type Directives, deltaSeconds, parseCacheControl } from '../../http/cache-control.ts';
import { parseHttpDate } from '../../http/dates.ts';
import { commaList, header, without } from '../../http/headers.ts';
import {
  type FetchDetails,
  hasValidator,
  type Policy,
  personalHeaders,
  VALIDATION_WINDOW,
} from './policy.ts';

const HEURISTICALLY_CACHEABLE = new Set([200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501]);
const UNDERSTOOD = new Set([
  ...HEURISTICALLY_CACHEABLE,
  201,
  202,
  302,
  303,
  307,
  400,
  403,
  500,
  502,
  503,
  504,
]);
// Statuses that are never stored. The first five depend on one request's headers, and RFC 6585 forbids the
// rest.
const NEVER_STORED = new Set([101, 206, 304, 412, 416, 428, 429, 431, 511]);
const HEURISTIC_SHARE = 0.1;
const LONGEST_HEURISTIC = 86_400_000;

/**
 * The policy of RFC 9111, RFC 5861 and RFC 9213. With `perUser` it is a private cache, and otherwise a shared
 * one.
 */
export function standardPolicy(perUser: boolean): Policy {
  return {
    standard: true,
    perUser,
    shares: () => false,
    admit({ status, headers, maxTtl }, details) {
      const targeted = perUser ? undefined : targetedDirectives(headers);
      const directives = targeted ?? parseCacheControl(header(headers, 'cache-control'));
      const has = (name: string) => directives.has(name);
      const sharedMaxAge = perUser ? undefined : directives.get('s-maxage');
      const forAuthorized = perUser || has('public') || has('must-revalidate') || sharedMaxAge !== undefined;

      if (NEVER_STORED.has(status) || maxTtl === 0 || (has('private') && !perUser)) return undefined;
      if (has('must-understand') ? !UNDERSTOOD.has(status) : has('no-store')) return undefined;
      if (details.credentials === 'authorization' && !forAuthorized) return undefined;

      const date = parseHttpDate(header(headers, 'date')) ?? details.receivedAt;
      const expires = targeted ? undefined : header(headers, 'expires');
      let lifetime = explicitLifetime(sharedMaxAge ?? directives.get('max-age'), expires, date);
      if (lifetime === undefined) {
        if (!HEURISTICALLY_CACHEABLE.has(status) && !has('public')) return undefined;
        // Do not share a reply to one caller's cookies unless the upstream has said that it may be cached.
        if (details.credentials !== 'none' && !perUser && !has('public')) return undefined;
        lifetime = heuristicLifetime(headers, date);
      }

      const noCache = directives.get('no-cache');
      const mustRevalidate =
        noCache === '' ||
        has('must-revalidate') ||
        (!perUser && has('proxy-revalidate')) ||
        sharedMaxAge !== undefined;
      const freshFor = noCache === '' ? 0 : Math.min(lifetime, maxTtl ?? Infinity);
      // `s-maxage` forbids stale use, unless the upstream explicitly allows it with a `stale-*` directive.
      const grantsStale = noCache !== '' && !has('must-revalidate') && !has('proxy-revalidate');
      const staleTime = (name: string) => (grantsStale ? (deltaSeconds(directives.get(name)) ?? 0) : 0);
      const staleWhileRevalidate = staleTime('stale-while-revalidate');
      const staleIfError = staleTime('stale-if-error');
      const validation = hasValidator(headers) ? VALIDATION_WINDOW : 0;
      const keepFor = freshFor + Math.max(staleWhileRevalidate, staleIfError, validation);
      const age = initialAge(headers, date, details);
      if (age >= keepFor) return undefined;

      const personal = personalHeaders(headers);
      const stored = without(headers, (name) => name === 'age' || name in personal);
      stored.date ??= new Date(details.receivedAt).toUTCString();
      const bornAt = details.receivedAt - age;
      const stale = { staleWhileRevalidate, staleIfError };
      return {
        headers: stored,
        freshness: { bornAt, freshFor, keepFor, mustRevalidate, forAuthorized, ...stale },
      };
    },
  };
}

/** The directives of a valid `CDN-Cache-Control`, which replace `Cache-Control` and `Expires`. */
function targetedDirectives(headers: HeaderMap): Directives | undefined {
  const text = header(headers, 'cdn-cache-control');
  if (!text) return undefined;
  const directives: Directives = new Map();
  try {
    for (const [name, [value]] of parseDictionary(text)) {
      if (value === true) directives.set(name, '');
      else if (typeof value === 'number') directives.set(name, String(value));
      else if (value !== false && (name === 'no-cache' || name === 'private')) directives.set(name, '');
    }
  } catch {
    return undefined;
  }
  return directives;
}

/** The lifetime from `max-age` or `Expires`, if either is present. An invalid value means already stale. */
function explicitLifetime(maxAge: string | undefined, expires: string | undefined, date: number) {
  if (maxAge !== undefined) return deltaSeconds(maxAge) ?? 0;
  return expires === undefined ? undefined : Math.max(0, (parseHttpDate(expires) ?? 0) - date);
}

function heuristicLifetime(headers: HeaderMap, date: number): number {
  const modified = parseHttpDate(header(headers, 'last-modified')) ?? date;
  return Math.min(Math.max(0, date - modified) * HEURISTIC_SHARE, LONGEST_HEURISTIC);
}

/**
 * A reply's age on arrival (RFC 9111 section 4.2.3). Only the first `Age` counts, and an invalid one is
 * ignored.
 */
function initialAge(headers: HeaderMap, date: number, details: FetchDetails): number {
  const { requestedAt, receivedAt } = details;
  const [first = '0'] = commaList(header(headers, 'age'));
  const declared = deltaSeconds(first) ?? 0;
  // `Date` has whole seconds, so the clock is compared in whole seconds.
  const apparent = Math.floor(receivedAt / 1000) * 1000 - date;
  return Math.max(apparent, declared + receivedAt - requestedAt);
}
