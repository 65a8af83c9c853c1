import { discard } from '../core/body.ts';
import type { MaybePromise } from '../core/call.ts';
import type { Limits, RouteConfig } from '../core/config.ts';
import { Deadline } from '../core/deadline.ts';
import { toGatewayError } from '../core/errors.ts';
import type { Secrets } from '../core/secrets.ts';
import { andThen } from '../core/sequence.ts';
import type { Store } from '../store/types.ts';
import type { Upstream } from '../upstream/upstream.ts';
import { forCaller, hit } from './lookups.ts';
import type { Entry } from './records.ts';
import { redisAllowance, TOO_SLOW, waitForRedis } from './redis-wait.ts';
import { coversFailure, isFailureStatus, mayRefreshLater, satisfies } from './rules/reuse.ts';
import { SharedFetches } from './shared-fetches.ts';
import { type Lookup, Tiers } from './tiers.ts';
import type { CacheRequest, Served } from './types.ts';

const MAX_BACKGROUND = 256;
const REFRESH_INTERVAL = 1000;

/** What the cache of a route or step needs from the gateway. */
export interface CacheServices {
  cache: ResponseCache;
  secrets: Secrets;
  upstream(name: string): Upstream;
  /** The prefix of a route's cache keys. It changes whenever an edit may change the route's replies. */
  fingerprint(route: RouteConfig): string;
}

/** Answers from memory, from Redis, or from one fetch that all callers on all nodes share. */
export class ResponseCache {
  readonly tiers: Tiers;
  readonly #store: Store;
  readonly #fetches: SharedFetches;
  readonly #nextRefresh = new WeakMap<Entry, number>();
  #inBackground = 0;

  constructor(store: Store, limits: Limits) {
    this.tiers = new Tiers(store, limits.memoryCache);
    this.#store = store;
    this.#fetches = new SharedFetches(store, this.tiers, limits);
  }

  get(request: CacheRequest): MaybePromise<Served> {
    return andThen(this.#knowsAllPurges(request), (isCurrent) => {
      if (isCurrent) return this.#fromMemory(request) ?? this.#fetchOrFallBack(request);
      // Bypass stored entries and shared fetches, since a purge that this node has missed may apply to them.
      return this.#fetches.fetchAlone(request, { slot: request.key, record: undefined });
    });
  }

  /** Like `get`, but never asks the upstream. */
  async peek(request: CacheRequest): Promise<Served | undefined> {
    const usable = (lookup: Lookup) => {
      const { record } = forCaller(request, lookup);
      const isFresh = record?.kind === 'entry' && satisfies(record, Date.now(), request.asked);
      return isFresh ? hit(record) : undefined;
    };
    if (!(await this.#knowsAllPurges(request))) return undefined;
    const local = usable(this.tiers.inMemory(request, Date.now()));
    if (local) return local;
    const { deadline } = request;
    const shared = await waitForRedis(this.tiers.inRedis(request), redisAllowance(deadline), deadline);
    return shared === TOO_SLOW ? undefined : usable(shared);
  }

  /** Whether this node knows of every purge that had finished when the request arrived. */
  #knowsAllPurges({ receivedAt, deadline }: CacheRequest): MaybePromise<boolean> {
    const reading = this.#store.purges.catchUp(receivedAt);
    if (!reading) return true;
    return waitForRedis(reading, redisAllowance(deadline), deadline).then((answer) => answer === true);
  }

  #fromMemory(request: CacheRequest): Served | undefined {
    const now = Date.now();
    const { slot, record } = forCaller(request, this.tiers.inMemory(request, now));
    if (record?.kind !== 'entry') return undefined;
    if (satisfies(record, now, request.asked)) return hit(record, now);
    if (!mayRefreshLater(record, now, request.asked)) return undefined;
    if (!this.#fetches.isUnderWay(slot)) this.#refreshInBackground(request, slot, record);
    return hit(record);
  }

  #refreshInBackground(request: CacheRequest, slot: string, stale: Entry): void {
    // Refresh an entry at most once in `REFRESH_INTERVAL`. A failed refresh leaves it stale, and would be
    // repeated at once.
    const now = performance.now();
    if (this.#inBackground >= MAX_BACKGROUND || now < (this.#nextRefresh.get(stale) ?? 0)) return;
    this.#nextRefresh.set(stale, now + REFRESH_INTERVAL);
    this.#inBackground++;
    void this.#fetches.refresh(request, slot).then(() => this.#inBackground--);
  }

  async #fetchOrFallBack(request: CacheRequest): Promise<Served> {
    const staleFallback = () => {
      const { record } = forCaller(request, this.tiers.inMemory(request, Date.now()));
      return record?.kind === 'entry' && coversFailure(record, Date.now()) ? record : undefined;
    };
    const { deadline, settings } = request;
    // This fetch gets its own deadline, so that a slow upstream still refreshes the entry after the caller
    // leaves.
    const fetchToTheEnd = () =>
      this.#fetch({ ...request, deadline: new Deadline(settings.timeout, deadline.trace) });
    try {
      const waitsLess = settings.staleWaitShare < 1 && staleFallback() !== undefined;
      const served = await (waitsLess
        ? deadline.within(deadline.remaining() * settings.staleWaitShare, fetchToTheEnd)
        : this.#fetch(request));
      const { status, body } = served.from;
      const hasFailed = isFailureStatus(status) && !('relayed' in served.from);
      const entry = hasFailed ? staleFallback() : undefined;
      if (!entry || entry === served.from) return served;
      discard(body);
      return { result: 'stale', forward: 'stale', forwardStatus: status, from: entry };
    } catch (cause) {
      const error = toGatewayError(cause);
      const entry = error.status >= 500 ? staleFallback() : undefined;
      if (!entry) throw error;
      return { result: 'stale', forward: 'stale', from: entry };
    }
  }

  #fetch(request: CacheRequest): Promise<Served> {
    return this.#fetches.fetch(request, () => this.#fromMemory(request));
  }
}
