import type { HeaderMap } from '../../core/call.ts';
import { type Directives, deltaSeconds, parseCacheControl } from '../../http/cache-control.ts';
import { commaList, header } from '../../http/headers.ts';
import { isServerFailure } from '../../http/status.ts';
import type { Freshness } from './policy.ts';

export function requestDirectives(headers: HeaderMap): Directives | undefined {
  const control = header(headers, 'cache-control');
  if (control !== undefined) return parseCacheControl(control);
  return commaList(header(headers, 'pragma')).includes('no-cache')
    ? parseCacheControl('no-cache')
    : undefined;
}

/** How far past its freshness a reply is; negative while it is fresh. */
export function staleness({ bornAt, freshFor }: Freshness, now: number): number {
  return Math.max(0, now - bornAt) - freshFor;
}

/** Whether a stored reply may answer a request without revalidation. */
export function satisfies(freshness: Freshness, now: number, asked: Directives | undefined): boolean {
  const stale = staleness(freshness, now);
  if (!asked) return stale < 0;
  if (asked.has('no-cache')) return false;
  const age = stale + freshness.freshFor;
  if (age >= (deltaSeconds(asked.get('max-age')) ?? Infinity)) return false;
  const maxStale = freshness.mustRevalidate ? undefined : asked.get('max-stale');
  const tolerated = maxStale === '' ? Infinity : (deltaSeconds(maxStale) ?? 0);
  return stale + (deltaSeconds(asked.get('min-fresh')) ?? 0) < tolerated;
}

/** Whether a stale reply may be served at once and refreshed in the background. */
export function mayRefreshLater(freshness: Freshness, now: number, asked: Directives | undefined): boolean {
  const insists = asked && ['no-cache', 'max-age', 'min-fresh'].some((name) => asked.has(name));
  return !insists && staleness(freshness, now) < freshness.staleWhileRevalidate;
}

/** Whether a stored reply may be served when the upstream fails. */
export function coversFailure(freshness: Freshness, now: number): boolean {
  return staleness(freshness, now) < freshness.staleIfError;
}

/**
 * Whether a status allows `stale-if-error`: RFC 5861's list, and 429, the commonest outage of a metered API.
 */
export function isFailureStatus(status: number): boolean {
  return status === 429 || isServerFailure(status);
}
