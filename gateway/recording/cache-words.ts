import type { CacheResult } from '../core/call.ts';

/** What the cache did, for a reader who does not know `Cache-Status`. */
export const CACHE_WORDS: Record<CacheResult, string> = {
  hit: 'hit: answered from the cache',
  stale: 'stale: answered with an expired copy',
  miss: 'miss: not in the cache',
  collapsed: "collapsed: shared another request's fetch",
  revalidated: 'revalidated: the upstream confirmed the copy',
  bypass: 'bypass: not for the cache',
};
