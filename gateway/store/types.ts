import type { Rate } from '../config/values.ts';
import type { MaybePromise } from '../core/call.ts';
import type { OnStoreFailure } from './settings.ts';

/** What gateway nodes share. It lives in this process's memory, or in Redis when `REDIS_URL` is set. */
export interface Store {
  /** Callers' rate limits. */
  readonly limits: Limiter;
  /** Upstream budgets, kept apart so that a flood of callers cannot push them out of memory. */
  readonly budgets: Limiter;
  /** Callers' limits that count a cost. */
  readonly allowances: Allowances;
  /** Requests under way on routes with a `concurrency`. */
  readonly places: Places;
  readonly purges: Purges;
  readonly logins: LoginStore;
  readonly once: OnceStore;
  /** The cache tier that nodes share. It is undefined without Redis. */
  readonly cache: SharedCache | undefined;
  state(): 'memory' | 'up' | 'down';
  close(): Promise<void>;
}

export interface Counter extends Rate {
  /** The counter's name within its group. It already includes the window. */
  key: string;
}

/** The counters that one request counts against. */
export interface LimitCheck {
  /** Counters that are taken together share a group, which is their Redis Cluster hash tag. */
  group: string;
  counters: Counter[];
  onStoreFailure: OnStoreFailure;
}

export interface Verdict {
  admitted: boolean;
  /** The state of each counter, in the order of the check. */
  counters: CounterState[];
}

/** What is left of a counter after this call, and the milliseconds until it has more room. */
export interface CounterState {
  remaining: number;
  resetIn: number;
}

/** The milliseconds until every exhausted counter has room again. */
export const retryDelayOf = ({ counters }: Verdict): number =>
  Math.max(...counters.map(({ remaining, resetIn }) => (remaining === 0 ? resetIn : 0)));

export interface Limiter {
  /**
   * Takes one from every counter, or from none. No span of one window admits more than the limit.
   * Throws `store_unavailable` only under `deny`.
   */
  take(check: LimitCheck): MaybePromise<Verdict>;
  /** Returns what `take` would, but counts nothing. */
  peek(check: LimitCheck): MaybePromise<Verdict>;
}

export interface Allowances {
  /**
   * Takes `amounts`, a whole number for each counter, from every counter or from none. A counter that is spent
   * refuses even an amount of 0. Throws `store_unavailable` only under `deny`.
   */
  reserve(check: LimitCheck, amounts: number[]): MaybePromise<Reservation>;
}

export type Reservation =
  | { admitted: true; counters: CounterState[]; adjust: Adjust }
  /** Where a counter has too little left, its `resetIn` is the time until the amount fits. */
  | { admitted: false; counters: CounterState[] };

/**
 * Changes what a reservation took from each counter. An increase is counted from now, even beyond the limit. A
 * decrease comes off the reserve, unless that has left the window. Gives nothing if Redis could not be told at
 * once, and never rejects.
 */
export type Adjust = (changes: number[]) => MaybePromise<CounterState[] | undefined>;

export interface PlaceClaim {
  /** The name of the group whose requests share the limit. */
  group: string;
  limit: number;
  onStoreFailure: OnStoreFailure;
}

export interface Places {
  /** Gives nothing if all the group's places are taken. Throws `store_unavailable` only under `deny`. */
  take(claim: PlaceClaim): MaybePromise<Place | undefined>;
}

export interface Place {
  /** Frees the place. Calling it again has no effect, and it never rejects. */
  release(): MaybePromise<void>;
}

/**
 * How much of the purge history a node had seen at some moment. A fetch takes a mark before it starts, so
 * a purge that happens while it is under way also covers what it stores.
 */
export interface PurgeMark {
  /** This process's own count, for entries in its memory. */
  local: number;
  /** The position in Redis's log, for entries stored there. */
  shared: number;
}

/** Purging this subject purges everything. */
export const EVERYTHING = '*';

export interface Purges {
  /** The current mark, which changes whenever this node learns of a purge. Reading it makes no call to Redis. */
  readonly mark: Readonly<PurgeMark>;
  /** Whether everything, or one of `subjects`, was purged after the mark. Makes no call to Redis. */
  purgedSince(clock: keyof PurgeMark, position: number, subjects: readonly string[]): boolean;
  /** The position in Redis's log of the latest purge that covers one of `subjects`. Makes no call to Redis. */
  lastPositionOf(subjects: readonly string[]): number;
  /**
   * Makes sure that this node knows of every purge that was finished at `moment`, a `performance.now()`.
   * Returns undefined if it already does. Otherwise it returns a promise that resolves after one round trip,
   * to false if the node is still too far behind. The promise never rejects.
   */
  catchUp(moment: number): Promise<boolean> | undefined;
  /**
   * Purges these subjects. That takes effect at once on this node, and on the others once the promise
   * resolves and they call `catchUp`. If Redis is unavailable it resolves to false, and the purge is
   * published when Redis returns. It never rejects.
   */
  purge(subjects: readonly string[]): Promise<boolean>;
}

export interface Lease {
  /** Gives up the lease. Until then it renews itself, and if the node dies it expires within two seconds. */
  release(): Promise<void>;
}

/** Positions in the purge log. They let a node take the lease from a fetch that began before a relevant purge. */
export interface LeasePositions {
  /** How far the node that wants the lease has read the log. */
  seen: number;
  /** The latest purge that covers the entry. A holder that had not seen this purge loses the lease. */
  needed: number;
}

/** The second cache tier. No method rejects: while Redis is unavailable, reads miss and every lease is granted. */
export interface SharedCache {
  /** Reads an entry by its key, which is a hex digest. */
  get(key: string): Promise<Buffer | undefined>;
  /** Stores a value, unless `isWanted` resolves to false. Releasing a lease waits for this write. */
  set(key: string, value: Buffer, ttl: number, isWanted?: Promise<boolean>): Promise<void>;
  /** Takes the lease to fetch `key`. Resolves to undefined while another node holds it. */
  lease(key: string, positions?: LeasePositions): Promise<Lease | undefined>;
  /** Returns the first value that any node proposed for `name`, or undefined while Redis is unavailable. */
  agreeOn(name: string, proposal: string): Promise<string | undefined>;
}

/** Encrypted logins by key. While Redis is unavailable, every method but `unlock` throws `store_unavailable`. */
export interface LoginStore {
  /** Reads a login. The result reflects every change that any node had finished before the read began. */
  get(key: string): MaybePromise<string | undefined>;
  /**
   * Stores a login, which `endGroup` can end by any of its `groups`. It expires after `ttl` unless it is
   * extended, and after `longest` in any case.
   */
  create(
    key: string,
    sealed: string,
    times: { ttl: number; longest: number },
    groups: string[],
  ): Promise<void>;
  /** Replaces a login, and returns whether it still existed. An ended login is not brought back. */
  update(key: string, sealed: string): Promise<boolean>;
  extend(key: string, ttl: number): Promise<void>;
  /** Ends a login, and returns whether it still existed. */
  end(key: string): Promise<boolean>;
  endGroup(group: string): Promise<void>;
  /** Ends a group's oldest logins until `most` are left. The login whose key is `keep` is never ended. */
  trimGroup(group: string, most: number, keep: string): Promise<void>;
  /** Takes the lock that lets one node refresh a login. A node that already holds it gets it again. */
  lock(key: string, ttl: number): Promise<boolean>;
  /** Releases that lock. Returns false if Redis was unavailable. */
  unlock(key: string): Promise<boolean>;
}

export interface OnceStore {
  /** Returns true only for the first use of a key within `ttl`, on any node. Throws if it cannot tell. */
  claim(key: string, ttl: number): MaybePromise<boolean>;
}
