import type { Entry } from './records.ts';
import { staleness } from './rules/reuse.ts';
import type { Lookup } from './tiers.ts';
import type { CacheRequest, Served } from './types.ts';

// What a stored record means for one request.

export function hit(entry: Entry, now = Date.now()): Served {
  return { result: staleness(entry, now) < 0 ? 'hit' : 'stale', from: entry };
}

/** RFC 9111 asks this only of storing. Asking it of reuse too keeps a signed-in caller from an anonymous reply. */
export function isOpenTo({ credentials }: CacheRequest, entry: Entry): boolean {
  return credentials !== 'authorization' || entry.forAuthorized;
}

/** The lookup, without an entry that this caller may not have. */
export function forCaller(request: CacheRequest, lookup: Lookup): Lookup {
  const { slot, record } = lookup;
  return record?.kind === 'entry' && !isOpenTo(request, record) ? { slot, record: undefined } : lookup;
}

/** Waiting for another's fetch is wasted where its reply is known not to be reusable. */
export function isWorthSharing({ asked }: CacheRequest, { record }: Lookup): boolean {
  if (asked?.has('no-cache') || asked?.get('max-age') === '0') return false;
  return !record || (record.kind === 'entry' && record.freshFor + record.staleWhileRevalidate > 0);
}
