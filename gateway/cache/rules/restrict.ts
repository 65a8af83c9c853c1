import type { HeaderMap } from '../../core/call.ts';
import {
  deltaSeconds,
  formatCacheControl,
  isTargetedCacheHeader,
  parseCacheControl,
} from '../../http/cache-control.ts';
import { parseHttpDate } from '../../http/dates.ts';
import { header, without } from '../../http/headers.ts';

/** Keeps a reply out of caches that other users share. */
export function markPrivate(headers: HeaderMap): HeaderMap {
  const others = parseCacheControl(header(headers, 'cache-control'));
  for (const name of ['public', 'private', 's-maxage']) others.delete(name);
  const kept = without(headers, isTargetedCacheHeader);
  kept['cache-control'] = others.size > 0 ? `private, ${formatCacheControl(others)}` : 'private';
  return kept;
}

/** The longest that any cache may use a reply, in seconds, if `Cache-Control` alone settles that. */
export function longestLifetime(headers: HeaderMap): number {
  const directives = parseCacheControl(header(headers, 'cache-control'));
  const overridden = Object.keys(headers).some((name) => name === 'expires' || isTargetedCacheHeader(name));
  if (overridden || !directives.has('max-age')) return Infinity;
  const secondsOf = (name: string) => {
    if (!directives.has(name)) return 0;
    return (deltaSeconds(directives.get(name)) ?? Infinity) / 1000;
  };
  const longest = (...names: string[]) => Math.max(...names.map(secondsOf));
  return longest('max-age', 's-maxage') + longest('stale-while-revalidate', 'stale-if-error');
}

/** Keeps every cache from using a reply for more than `seconds`, stale or fresh. */
export function limitLifetime(headers: HeaderMap, seconds: number, now: number): HeaderMap {
  const directives = parseCacheControl(header(headers, 'cache-control'));
  // Give the reply an explicit lifetime, or a cache may guess one.
  if (!directives.has('max-age') && !directives.has('no-store')) {
    const expires = parseHttpDate(header(headers, 'expires')) ?? now;
    directives.set('max-age', String(Math.max(0, Math.floor((expires - now) / 1000))));
  }
  const cap = (name: string, most: number) => {
    const value = Math.min((deltaSeconds(directives.get(name)) ?? 0) / 1000, most);
    if (directives.has(name)) directives.set(name, String(value));
    return value;
  };
  const spare = seconds - Math.max(cap('max-age', seconds), cap('s-maxage', seconds));
  for (const name of ['stale-while-revalidate', 'stale-if-error'])
    if (cap(name, spare) === 0) directives.delete(name);
  const kept = without(headers, (name) => name === 'expires' || isTargetedCacheHeader(name));
  kept['cache-control'] = formatCacheControl(directives);
  return kept;
}
