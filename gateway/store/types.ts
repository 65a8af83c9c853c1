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
  /** Absent without Redis. */
  readonly cache: SharedCache | undefined;
  state(): 'memory' | 'up' | 'down';
  close(): Promise<void>;
}

export interface Counter extends Rate {
  /** Unique within its group, and already naming the window. */
  key: string;
}

export interface LimitCheck {
  /** Counters that are taken together share a group, which is their Redis Cluster hash tag. */
  group: string;
  counters: Counter[];
  onStoreFailure: OnStoreFailure;
}

export interface Verdict {
  admitted: boolean;
  /** One for each counter. */
  counters: CounterState[];
}

/** What is left of a counter after this call, and the milliseconds until more comes back. */
export interface CounterState {
  remaining: number;
  resetIn: number;
}

/** The milliseconds until every counter that is spent has room again. */
export const retryDelayOf = ({ counters }: Verdict): number =>
  Math.max(...counters.map(({ remaining, resetIn }) => (remaining === 0 ? resetIn : 0)));

export interface Limiter {
  /**
   * Takes one from every counter, or from none. No span of one window admits more than the limit.
   * Throws `store_unavailable` only under `deny`.
   */
  take(check: LimitCheck): MaybePromise<Verdict>;
  /** What `take` would find, without taking. */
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
  /** Whose places these are. */
  group: string;
  limit: number;
  onStoreFailure: OnStoreFailure;
}

export interface Places {
  /** Gives nothing if all the group's places are taken. Throws `store_unavailable` only under `deny`. */
  take(claim: PlaceClaim): MaybePromise<Place | undefined>;
}

export interface Place {
  /** Only the first call counts. Never rejects. */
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
  /** Changes whenever this node learns of a purge; reading it is free. */
  readonly mark: Readonly<PurgeMark>;
  /** Whether everything, or one of `subjects`, was purged after the mark. Makes no call to Redis. */
  purgedSince(clock: keyof PurgeMark, position: number, subjects: readonly string[]): boolean;
  /** The position in Redis's log of the latest purge that covers one of `subjects`. Makes no call to Redis. */
  lastPositionOf(subjects: readonly string[]): number;
  /**
   * Gives a promise if this node may not know of a purge that was finished at `moment`, a `performance.now()`.
   * That resolves after one round trip: to false if the node is too far behind to know even then. Never rejects.
   */
  catchUp(moment: number): Promise<boolean> | undefined;
  /**
   * Takes effect here before it returns its promise, and on every node that calls `catchUp` once it resolves.
   * Resolves to false if Redis could not be told, in which case it is told when it returns. Never rejects.
   */
  purge(subjects: readonly string[]): Promise<boolean>;
}

export interface Lease {
  /** Until this is called the lease renews itself; if the node dies, it lapses within two seconds. */
  release(): Promise<void>;
}

/** Positions in the purge log, by which a lease is taken from a fetch that a purge has overtaken. */
export interface LeasePositions {
  /** How far the node that asks has read. */
  seen: number;
  /** The latest purge of what is to be fetched. A holder that had not seen it loses the lease. */
  needed: number;
}

/** The second cache tier. No method rejects: while Redis is away it is an empty cache with no other users. */
export interface SharedCache {
  /** `key` is a hex digest. */
  get(key: string): Promise<Buffer | undefined>;
  /** Waits for `isWanted`, and writes nothing if that is false. A lease is not released meanwhile. */
  set(key: string, value: Buffer, ttl: number, isWanted?: Promise<boolean>): Promise<void>;
  /** The cluster-wide right to fetch `key`, or nothing while another node holds it. */
  lease(key: string, positions?: LeasePositions): Promise<Lease | undefined>;
  /** The first value that any node proposed for `name`. Nothing while Redis is away. */
  agreeOn(name: string, proposal: string): Promise<string | undefined>;
}

/** Sealed logins by key. In Redis, every method but `unlock` throws `store_unavailable` while it is away. */
export interface LoginStore {
  /** Reflects every change that any node had finished when it was called. */
  get(key: string): MaybePromise<string | undefined>;
  /** `groups` are names under which it can be ended. It lasts `ttl` unless it is extended, and `longest` at most. */
  create(
    key: string,
    sealed: string,
    times: { ttl: number; longest: number },
    groups: string[],
  ): Promise<void>;
  /** Says whether the login still existed. One that has ended stays so. */
  update(key: string, sealed: string): Promise<boolean>;
  extend(key: string, ttl: number): Promise<void>;
  /** Says whether the login still existed. */
  end(key: string): Promise<boolean>;
  endGroup(group: string): Promise<void>;
  /** Ends a group's oldest logins until `most` are left. The one under `keep` is always among those. */
  trimGroup(group: string, most: number, keep: string): Promise<void>;
  /** The right to refresh a login, among nodes. A node that asks again for its own gets it. */
  lock(key: string, ttl: number): Promise<boolean>;
  /** Says whether Redis could be told. */
  unlock(key: string): Promise<boolean>;
}

export interface OnceStore {
  /** True for the first claim of a key within `ttl`, on any node. Throws rather than guess. */
  claim(key: string, ttl: number): MaybePromise<boolean>;
}
