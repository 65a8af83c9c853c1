import type { HeaderMap } from '../../core/call.ts';
import { type Directives, deltaSeconds, parseCacheControl } from '../../http/cache-control.ts';
import { header, listOf } from '../../http/headers.ts';
import { isServerFailure } from '../../http/status.ts';
import type { Freshness } from './policy.ts';

export function requestDirectives(headers: HeaderMap): Directives | undefined {
  const control = header(headers, 'cache-control');
  if (control !== undefined) return parseCacheControl(control);
  return listOf(header(headers, 'pragma')).includes('no-cache') ? parseCacheControl('no-cache') : undefined;
}

/** How far past its freshness a reply is; negative while it is fresh. */
export function staleness({ bornAt, freshFor }: Freshness, now: number): number {
  return Math.max(0, now - bornAt) - freshFor;
}

/** Whether a stored reply may answer a request without a word with the upstream. */
export function satisfies(freshness: Freshness, now: number, asked: Directives | undefined): boolean {
  const stale = staleness(freshness, now);
  if (!asked) return stale < 0;
  if (
    asked.has('no-cache') ||
    stale + freshness.freshFor >= (deltaSeconds(asked.get('max-age')) ?? Infinity)
  ) {
    return false;
  }
  const maxStale = freshness.mustRevalidate ? undefined : asked.get('max-stale');
  const tolerated = maxStale === '' ? Infinity : (deltaSeconds(maxStale) ?? 0);
  return stale + (deltaSeconds(asked.get('min-fresh')) ?? 0) < tolerated;
}

/** Whether a stale reply may be served at once and refreshed behind the caller's back. */
export function mayRefreshLater(freshness: Freshness, now: number, asked: Directives | undefined): boolean {
  const insists = asked && ['no-cache', 'max-age', 'min-fresh'].some((name) => asked.has(name));
  return !insists && staleness(freshness, now) < freshness.staleWhileRevalidate;
}

/** Whether a stored reply may stand in for a failure. */
export function coversFailure(freshness: Freshness, now: number): boolean {
  return staleness(freshness, now) < freshness.staleIfError;
}

/** RFC 5861's list, and 429: a spent quota is the outage that a metered API has most. */
export function isFailureStatus(status: number): boolean {
  return status === 429 || isServerFailure(status);
}
