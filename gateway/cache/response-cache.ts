import { discard } from '../core/body.ts';
import type { MaybePromise } from '../core/call.ts';
import type { Limits, RouteConfig } from '../core/config.ts';
import { Deadline } from '../core/deadline.ts';
import { digest } from '../core/digest.ts';
import { isGatewayError, toGatewayError } from '../core/errors.ts';
import type { Secrets } from '../core/secrets.ts';
import type { Lease, Store } from '../store/types.ts';
import { createFiller } from './filler.ts';
import { Flight } from './flight.ts';
import type { Entry } from './records.ts';
import { coversFailure, isFailureStatus, mayRefreshLater, satisfies, staleness } from './rules/reuse.ts';
import { variantOf } from './rules/vary.ts';
import { type Lookup, Tiers } from './tiers.ts';
import type { CacheRequest, Fetched, Served } from './types.ts';

/** Enough to learn the Vary, fetch the right variant, and survive one failure or purge. */
const MAX_ROUNDS = 4;
const FIRST_POLL = 10;
const SLOWEST_POLL = 80;
const MAX_BACKGROUND = 256;
const REFRESH_INTERVAL = 1000;

/** What the gateway lends to the cache of a route or step. */
export interface CacheServices {
  cache: ResponseCache;
  secrets: Secrets;
  /** Changes with the route's definition, so that a changed route starts with nothing stored. */
  fingerprint(route: RouteConfig): string;
}

/** Answers from memory, from Redis, or from one fetch that all callers on all nodes share. */
export class ResponseCache {
  readonly tiers: Tiers;
  readonly #store: Store;
  readonly #fill: ReturnType<typeof createFiller>;
  readonly #flights = new Map<string, Flight>();
  readonly #nextRefresh = new WeakMap<Entry, number>();
  #inBackground = 0;

  constructor(store: Store, limits: Limits) {
    this.tiers = new Tiers(store, limits.memoryCache);
    this.#store = store;
    this.#fill = createFiller(this.tiers, store.purges, limits);
  }

  get(request: CacheRequest): MaybePromise<Served> {
    const behind = this.#store.purges.catchUp();
    return behind ? behind.then(() => this.#get(request)) : this.#get(request);
  }

  #get(request: CacheRequest): MaybePromise<Served> {
    const now = Date.now();
    const lookup = this.#lookUp(request, now);
    return this.#withoutWaiting(request, lookup, now) ?? this.#fetchOrFallBack(request);
  }

  /** Like `get`, but never asks the upstream. */
  async peek(request: CacheRequest): Promise<Served | undefined> {
    const usable = ({ record }: Lookup) =>
      record?.kind === 'entry' && satisfies(record, Date.now(), request.asked) ? hit(record) : undefined;
    await this.#store.purges.catchUp();
    const local = usable(this.#lookUp(request));
    return local ?? usable(this.#forCaller(request, await this.tiers.inRedis(request)));
  }

  #lookUp(request: CacheRequest, now = Date.now()): Lookup {
    return this.#forCaller(request, this.tiers.inMemory(request, now));
  }

  #forCaller(request: CacheRequest, lookup: Lookup): Lookup {
    const { slot, record } = lookup;
    return record?.kind === 'entry' && !isOpenTo(request, record) ? { slot, record: undefined } : lookup;
  }

  #withoutWaiting(request: CacheRequest, { slot, record }: Lookup, now: number): Served | undefined {
    if (record?.kind !== 'entry') return undefined;
    if (satisfies(record, now, request.asked)) return hit(record, now);
    if (!mayRefreshLater(record, now, request.asked)) return undefined;
    if (!this.#flights.has(slot)) this.#refreshInBackground(request, slot, record);
    return hit(record);
  }

  #refreshInBackground(request: CacheRequest, slot: string, stale: Entry): void {
    // A refresh that fails leaves the entry stale, and must not be repeated as fast as it fails.
    const now = performance.now();
    if (this.#inBackground >= MAX_BACKGROUND || now < (this.#nextRefresh.get(stale) ?? 0)) return;
    this.#nextRefresh.set(stale, now + REFRESH_INTERVAL);
    this.#inBackground++;
    const flight = this.#startShared(request, slot, false);
    flight.finishUnattended();
    void flight.ending.then(() => this.#inBackground--);
  }

  async #fetchOrFallBack(request: CacheRequest): Promise<Served> {
    const standIn = () => {
      const { record } = this.#lookUp(request);
      return record?.kind === 'entry' && coversFailure(record, Date.now()) ? record : undefined;
    };
    const { deadline, settings } = request;
    // On its own clock, or an upstream that is merely slow would never get to refresh the entry.
    const fetchToTheEnd = () =>
      this.#fetch({ ...request, deadline: new Deadline(settings.timeout, deadline.trace) });
    try {
      const served = await (settings.patience < 1 && standIn()
        ? deadline.within(deadline.remaining() * settings.patience, fetchToTheEnd)
        : this.#fetch(request));
      const { status, body } = served.from;
      const entry = isFailureStatus(status) && !('relayed' in served.from) ? standIn() : undefined;
      if (!entry || entry === served.from) return served;
      discard(body);
      return { result: 'stale', forward: 'stale', forwardStatus: status, from: entry };
    } catch (cause) {
      const error = toGatewayError(cause);
      const entry = error.status >= 500 ? standIn() : undefined;
      if (!entry) throw error;
      return { result: 'stale', forward: 'stale', from: entry };
    }
  }

  async #fetch(request: CacheRequest): Promise<Served> {
    let hasFailed = false;
    for (let round = 0; round < MAX_ROUNDS; round++) {
      request.deadline.throwIfAborted();
      const lookup = this.#lookUp(request);
      const ready = round > 0 && this.#withoutWaiting(request, lookup, Date.now());
      if (ready) return ready;
      if (!isWorthSharing(request, lookup)) break;
      const flight = this.#flights.get(lookup.slot);
      if (!flight || flight.deadline.reason || this.#isOvertaken(flight, request)) {
        const served = await this.#startShared(request, lookup.slot, true).lead(request.deadline);
        // Redis may have had an entry that is stale but good for now; this starts its refresh.
        if (served.result === 'stale') this.#withoutWaiting(request, this.#lookUp(request), Date.now());
        return served;
      }

      const ending = await flight.follow(request.deadline);
      const forward = lookup.record ? 'stale' : 'uri-miss';
      if (ending.kind === 'separate') break;
      // The fetch may since have turned out to use an entry that was purged before this caller came.
      if (ending.kind !== 'entry' && this.#isOvertaken(flight, request)) continue;
      if (ending.kind === 'entry') {
        if (this.#suits(request, ending.entry)) return { result: 'collapsed', forward, from: ending.entry };
        continue;
      }
      const outcome = ending.kind === 'reply' ? ending.reply : ending.failure;
      const mayPass = !outcome || outcome.status >= 429;
      if (ending.kind === 'failed' && mayPass && !hasFailed) hasFailed = true;
      else if (!outcome || (request.credentials !== 'none' && !request.settings.policy.perUser)) break;
      else if (!isGatewayError(outcome)) return { result: 'collapsed', forward, from: outcome };
      else if (outcome.code !== 'client_closed' && outcome.code !== 'upstream_timeout') throw outcome;
    }
    request.deadline.throwIfAborted();
    return this.#start(request, (flight) => this.#fill(request, this.#lookUp(request), flight)).lead(
      request.deadline,
    );
  }

  #isOvertaken({ mark, subjects }: Flight, request: CacheRequest): boolean {
    if (mark.local === this.#store.purges.mark.local) return false;
    return this.tiers.purgedSince(mark, [...subjects, ...request.subjects()]);
  }

  #suits(request: CacheRequest, entry: Entry): boolean {
    return (
      entry.variant === variantOf(entry.vary, request.headers) &&
      isOpenTo(request, entry) &&
      satisfies(entry, Date.now(), request.asked) &&
      !this.tiers.purgedSince(entry.mark, entry.subjects)
    );
  }

  #start(request: CacheRequest, fetch: (flight: Flight) => Promise<Fetched>): Flight {
    return new Flight(request, this.#store.purges.mark, fetch);
  }

  #startShared(request: CacheRequest, slot: string, staleWillDo: boolean): Flight {
    const flight = this.#start(request, (flight) =>
      this.#store.cache
        ? this.#fetchForCluster(request, flight, staleWillDo)
        : this.#fill(request, this.#lookUp(request), flight),
    );
    this.#flights.set(slot, flight);
    void flight.ending.then(() => this.#flights.get(slot) === flight && this.#flights.delete(slot));
    return flight;
  }

  /** Polls Redis until another node has stored the reply, or this one holds the lease to fetch it. */
  async #fetchForCluster(request: CacheRequest, flight: Flight, staleWillDo: boolean): Promise<Fetched> {
    let lease: Lease | undefined;
    try {
      for (let poll = FIRST_POLL; ; poll = Math.min(poll * 2, SLOWEST_POLL)) {
        // Also once more after winning the lease, as its last holder may have stored the reply just before.
        const lookup = this.#forCaller(request, await this.tiers.inRedis(request));
        const { record } = lookup;
        const now = Date.now();
        if (record?.kind === 'entry') {
          const { asked } = request;
          if (satisfies(record, now, asked) || (staleWillDo && mayRefreshLater(record, now, asked))) {
            return { served: hit(record), ending: Promise.resolve({ kind: 'entry', entry: record }) };
          }
        }
        flight.deadline.throwIfAborted();
        if (lease || !isWorthSharing(request, lookup)) {
          const fetched = await this.#fill(request, lookup, flight);
          const held = lease;
          lease = undefined;
          void fetched.ending.then(() => held?.release());
          return fetched;
        }
        lease = await this.#store.cache?.lease(digest(lookup.slot));
        if (!lease) await flight.deadline.sleep(poll);
      }
    } finally {
      void lease?.release();
    }
  }
}

function hit(entry: Entry, now = Date.now()): Served {
  return { result: staleness(entry, now) < 0 ? 'hit' : 'stale', from: entry };
}

/** RFC 9111 asks this only of storing. Asking it of reuse too keeps a signed-in caller from an anonymous reply. */
function isOpenTo({ credentials }: CacheRequest, entry: Entry): boolean {
  return credentials !== 'authorization' || entry.forAuthorized;
}

/** Waiting for another's fetch is wasted where its reply is known not to be reusable. */
function isWorthSharing({ asked }: CacheRequest, { record }: Lookup): boolean {
  if (asked?.has('no-cache') || asked?.get('max-age') === '0') return false;
  return !record || (record.kind === 'entry' && record.freshFor + record.staleWhileRevalidate > 0);
}
