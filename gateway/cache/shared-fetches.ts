import { LRUCache } from 'lru-cache';
import type { Limits } from '../core/config.ts';
import { isGatewayError } from '../core/errors.ts';
import type { PurgeMark, Store } from '../store/types.ts';
import { waitForTurn } from './cluster-turn.ts';
import { createFiller } from './filler.ts';
import { Flight } from './flight.ts';
import { forCaller, hit, isAllowedFor, isWorthSharing } from './lookups.ts';
import type { Entry } from './records.ts';
import { mayRefreshLater, satisfies } from './rules/reuse.ts';
import { decide, mayBeTransient, type Outcome } from './rules/shared-fetch.ts';
import { variantOf } from './rules/vary.ts';
import type { Lookup, Tiers } from './tiers.ts';
import type { CacheRequest, Ending, FillResult, Served } from './types.ts';

/**
 * The most shared fetches that one caller waits for: enough to learn the `Vary`, fetch the right variant, and
 * survive one failure or purge.
 */
const MAX_ROUNDS = 4;
const MAX_CONTENDED = 1000;
const CONTENDED_FOR = 5000;

/** The fetches under way on this node, and the callers who wait for them. */
export class SharedFetches {
  readonly #store: Store;
  readonly #tiers: Tiers;
  readonly #fill: ReturnType<typeof createFiller>;
  readonly #flights = new Map<string, Flight>();
  /**
   * The slots that were recently purged during a fetch, with that fetch's subjects. Their next fetch will
   * probably not be stored either, so this node does not wait for another node's fetch.
   */
  readonly #contended = new LRUCache<string, readonly string[]>({ max: MAX_CONTENDED, ttl: CONTENDED_FOR });

  constructor(store: Store, tiers: Tiers, limits: Limits) {
    this.#store = store;
    this.#tiers = tiers;
    this.#fill = createFiller(tiers, store.purges, limits);
  }

  isUnderWay(slot: string): boolean {
    return this.#flights.has(slot);
  }

  /** Joins or starts a fetch. `fromMemory` answers the request if it can be answered without waiting. */
  async fetch(request: CacheRequest, fromMemory: () => Served | undefined): Promise<Served> {
    const arrival = this.#store.purges.mark;
    const hasOwnCredentials = request.credentials !== 'none' && !request.settings.policy.perUser;
    let sawFailure = false;

    for (let round = 0; round < MAX_ROUNDS; round++) {
      request.deadline.throwIfAborted();
      const ready = round > 0 && fromMemory();
      if (ready) return ready;
      const lookup = this.#lookUp(request);
      if (!isWorthSharing(request, lookup)) break;

      const joined = this.#join(request, lookup.slot, arrival);
      if (!joined) {
        const served = await this.#startShared(request, lookup.slot, true).lead(request.deadline);
        // Redis may have had a stale entry that can still be served. Looking it up again starts its refresh.
        if (served.result === 'stale') fromMemory();
        return served;
      }

      const ending = await joined.flight.follow(request.deadline);
      const outcome = this.#outcomeFor(request, ending);
      const missedPurge = joined.missedPurge(ending);
      const decision = decide(outcome, { missedPurge, sawFailure, hasOwnCredentials });
      if (decision === 'fetch-alone') break;
      if (decision === 'retry') {
        sawFailure ||= !missedPurge && mayBeTransient(outcome);
        continue;
      }
      const result = resultOf(ending);
      if (decision === 'fail' || !result || isGatewayError(result)) throw result;
      return { result: 'collapsed', forward: lookup.record ? 'stale' : 'uri-miss', from: result };
    }
    return this.fetchAlone(request, this.#lookUp(request));
  }

  /** Starts a fetch that no other caller can join. Its reply is still stored if it is cacheable. */
  fetchAlone(request: CacheRequest, lookup: Lookup): Promise<Served> {
    request.deadline.throwIfAborted();
    const flight = new Flight(request, this.#store.purges.mark, (own) => this.#fill(request, lookup, own));
    return flight.lead(request.deadline);
  }

  /** Starts a background refresh, with no caller waiting. */
  refresh(request: CacheRequest, slot: string): Promise<Ending> {
    const flight = this.#startShared(request, slot, false);
    flight.finishUnattended();
    return flight.ending;
  }

  #lookUp(request: CacheRequest): Lookup {
    return forCaller(request, this.#tiers.inMemory(request, Date.now()));
  }

  /**
   * Finds the fetch under way at a slot, unless a purge came between its start and the caller's `arrival`.
   * Later purges do not matter, since the caller's read could just as well have finished before them.
   */
  #join(request: CacheRequest, slot: string, arrival: PurgeMark) {
    const flight = this.#flights.get(slot);
    if (!flight || flight.deadline.reason) return undefined;

    const cameAfterPurges = arrival.local > flight.mark.local;
    const expected = cameAfterPurges
      ? [...flight.subjects, ...request.subjects(), ...(this.#contended.get(slot) ?? [])]
      : [];
    if (cameAfterPurges && this.#tiers.purgedSince(flight.mark, expected)) {
      this.#contended.set(slot, [...new Set(expected)]);
      return undefined;
    }

    const missedPurge = (ending: Ending): boolean => {
      const entry = ending.kind === 'entry' ? ending.entry : undefined;
      // A stored entry was checked only against purges of the first caller's URL. This caller's URL may
      // differ.
      if (entry && predates(entry, flight) && this.#tiers.isPurgedFor(request, entry)) return true;
      if (!cameAfterPurges) return false;
      // Tags from a step or from the upstream's headers are known only once the fetch has ended.
      const checked = new Set(expected);
      const unchecked = (entry ?? flight).subjects.filter((subject) => !checked.has(subject));
      return unchecked.length > 0 && this.#tiers.purgedSince(flight.mark, unchecked);
    };
    return { flight, missedPurge };
  }

  #outcomeFor(request: CacheRequest, ending: Ending): Outcome {
    if (ending.kind === 'entry') return { kind: 'entry', suits: suits(request, ending.entry) };
    if (ending.kind !== 'failed') return ending;
    const { failure } = ending;
    if (!failure) return { kind: 'failure-unshared' };
    if (!isGatewayError(failure)) return { kind: 'failure-reply' };
    return { kind: 'error', status: failure.status, code: failure.code };
  }

  #startShared(request: CacheRequest, slot: string, acceptsStale: boolean): Flight {
    const flight = new Flight(request, this.#store.purges.mark, (own) =>
      this.#fetchForCluster(request, slot, own, acceptsStale),
    );
    this.#flights.set(slot, flight);
    void flight.ending.then(() => {
      if (this.#flights.get(slot) === flight) this.#flights.delete(slot);
      if (this.#tiers.purgedSince(flight.mark, flight.subjects)) this.#contended.set(slot, flight.subjects);
    });
    return flight;
  }

  async #fetchForCluster(
    request: CacheRequest,
    slot: string,
    flight: Flight,
    acceptsStale: boolean,
  ): Promise<FillResult> {
    const { cache, purges } = this.#store;
    const fill = () => this.#fill(request, this.#lookUp(request), flight);
    if (!cache) return fill();

    const isUsable = (entry: Entry) =>
      satisfies(entry, Date.now(), request.asked) ||
      (acceptsStale && mayRefreshLater(entry, Date.now(), request.asked));
    const wants = { isUsable, isContended: this.#contended.has(slot) };
    const turn = await waitForTurn({ cache, purges, tiers: this.#tiers }, request, flight, wants);
    if ('entry' in turn) {
      const { entry } = turn;
      return { served: hit(entry), ending: Promise.resolve({ kind: 'entry', entry }) };
    }
    void flight.ending.then(() => turn.lease?.release());
    return fill();
  }
}

function suits(request: CacheRequest, entry: Entry): boolean {
  return (
    entry.variant === variantOf(entry.vary, request.headers) &&
    isAllowedFor(request, entry) &&
    satisfies(entry, Date.now(), request.asked)
  );
}

/** Whether an entry was fetched before a purge that a flight knew of when it started. */
function predates({ mark }: Entry, flight: Flight): boolean {
  return mark.local < flight.mark.local || mark.shared < flight.mark.shared;
}

function resultOf(ending: Ending) {
  if (ending.kind === 'entry') return ending.entry;
  if (ending.kind === 'reply') return ending.reply;
  return ending.kind === 'failed' ? ending.failure : undefined;
}
