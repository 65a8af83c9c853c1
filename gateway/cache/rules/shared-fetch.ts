import type { ErrorCode } from '../../core/errors.ts';

/** What a caller does once the fetch that it waited for has ended. */
export type Decision =
  /** Take the fetch's entry or reply. */
  | 'use'
  /** Look in the cache again, and join or start the next shared fetch. */
  | 'retry'
  /** Call the upstream without sharing the fetch. */
  | 'fetch-alone'
  /** Throw the fetch's error. */
  | 'fail';

/** How a shared fetch ended, as far as that bears on one waiting caller. */
export type Outcome =
  /** `suits` says that the entry is this caller's variant, and fresh enough for it. */
  | { kind: 'entry'; suits: boolean }
  /** A reply that is not stored, but that several callers may have. */
  | { kind: 'reply' }
  /** A reply that is private, uncacheable, too large or endless. */
  | { kind: 'separate' }
  /** The upstream answered with a failure that several callers may have. */
  | { kind: 'failure-reply' }
  /** The fetch failed with nothing to pass on: its body was cut, or its failure was one caller's own. */
  | { kind: 'failure-unshared' }
  /** The gateway's own error. */
  | { kind: 'error'; status: number; code: ErrorCode };

export interface Waiter {
  /** Set if the result may be older than a purge that finished before this caller arrived. */
  missedPurge: boolean;
  /** The caller has already waited for one fetch that failed. */
  sawFailure: boolean;
  /** The caller sends credentials that are not in the key, so the upstream may answer it differently. */
  hasOwnCredentials: boolean;
}

export function decide(outcome: Outcome, waiter: Waiter): Decision {
  if (outcome.kind === 'separate') return 'fetch-alone';
  if (waiter.missedPurge) return 'retry';
  if (outcome.kind === 'entry') return outcome.suits ? 'use' : 'retry';
  if (mayBeTransient(outcome) && !waiter.sawFailure) return 'retry';
  if (outcome.kind === 'failure-unshared' || waiter.hasOwnCredentials) return 'fetch-alone';
  if (outcome.kind !== 'error') return 'use';
  // The fetch timed out or lost its callers. This caller may still have time for another.
  const wasCutShort = outcome.code === 'upstream_timeout' || outcome.code === 'client_closed';
  return wasCutShort ? 'retry' : 'fail';
}

/** Whether the fetch failed in a way that a second one might not. */
export function mayBeTransient(outcome: Outcome): boolean {
  if (outcome.kind === 'error') return outcome.status >= 429;
  return outcome.kind === 'failure-reply' || outcome.kind === 'failure-unshared';
}
