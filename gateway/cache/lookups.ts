import type { Entry } from './records.ts';
import { staleness } from './rules/reuse.ts';
import type { Lookup } from './tiers.ts';
import type { CacheRequest, Served } from './types.ts';

// What a stored record means for one request.

export function hit(entry: Entry, now = Date.now()): Served {
  return { result: staleness(entry, now) < 0 ? 'hit' : 'stale', from: entry };
}

/**
 * Whether a request with `Authorization` may use the entry. RFC 9111 checks this only when storing. Checking
 * it on reuse too keeps a signed-in caller from getting an anonymous reply.
 */
export function isAllowedFor({ credentials }: CacheRequest, entry: Entry): boolean {
  return credentials !== 'authorization' || entry.forAuthorized;
}

/** Removes the entry from a lookup if this caller may not use it. */
export function forCaller(request: CacheRequest, lookup: Lookup): Lookup {
  const { slot, record } = lookup;
  return record?.kind === 'entry' && !isAllowedFor(request, record) ? { slot, record: undefined } : lookup;
}

/** Whether to wait for another caller's fetch. That is useless if its reply is known not to be reusable. */
export function isWorthSharing({ asked }: CacheRequest, { record }: Lookup): boolean {
  if (asked?.has('no-cache') || asked?.get('max-age') === '0') return false;
  if (!record) return true;
  return record.kind === 'entry' && record.freshFor + record.staleWhileRevalidate > 0;
}
