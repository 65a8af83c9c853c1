import { LRUCache } from 'lru-cache';
import type { Limits } from '../core/config.ts';
import { isGatewayError } from '../core/errors.ts';
import type { PurgeMark, Store } from '../store/types.ts';
import { waitForTurn } from './cluster-turn.ts';
import { createFiller } from './filler.ts';
import { Flight } from './flight.ts';
import { forCaller, hit, isOpenTo, isWorthSharing } from './lookups.ts';
import type { Entry } from './records.ts';
import { mayRefreshLater, satisfies } from './rules/reuse.ts';
import { decide, mayBeTransient, type Outcome } from './rules/shared-fetch.ts';
import { variantOf } from './rules/vary.ts';
import type { Lookup, Tiers } from './tiers.ts';
import type { CacheRequest, Ending, Fetched, Served } from './types.ts';

/** Enough to learn the Vary, fetch the right variant, and survive one failure or purge. */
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
   * The slots where a purge has lately overtaken a fetch, with that fetch's subjects. Their next fetch will
   * probably not be stored either, so this node does not wait for another node's.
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
        // Redis may have had an entry that is stale but good for now; this starts its refresh.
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

  /** A fetch that nobody joins. Its reply is still stored, if it may be. */
  fetchAlone(request: CacheRequest, lookup: Lookup): Promise<Served> {
    request.deadline.throwIfAborted();
    const flight = new Flight(request, this.#store.purges.mark, (own) => this.#fill(request, lookup, own));
    return flight.lead(request.deadline);
  }

  /** Fetches with no caller waiting. */
  refresh(request: CacheRequest, slot: string): Promise<Ending> {
    const flight = this.#startShared(request, slot, false);
    flight.finishUnattended();
    return flight.ending;
  }

  #lookUp(request: CacheRequest): Lookup {
    return forCaller(request, this.#tiers.inMemory(request, Date.now()));
  }

  /**
   * The fetch under way at a slot, unless a purge came between its start and the caller's `arrival`.
   * Purges after that do not matter to this caller, whose read could as well have come first.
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
      // A stored entry was checked against the purges of the first caller's URL, which may not be this one's.
      if (entry && predates(entry, flight) && this.#tiers.isPurgedFor(request, entry)) return true;
      if (!cameAfterPurges) return false;
      // A step's or an upstream's tags are known only now.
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

  #startShared(request: CacheRequest, slot: string, staleWillDo: boolean): Flight {
    const flight = new Flight(request, this.#store.purges.mark, (own) =>
      this.#fetchForCluster(request, slot, own, staleWillDo),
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
    staleWillDo: boolean,
  ): Promise<Fetched> {
    const { cache, purges } = this.#store;
    const fill = () => this.#fill(request, this.#lookUp(request), flight);
    if (!cache) return fill();

    const willDo = (entry: Entry) =>
      satisfies(entry, Date.now(), request.asked) ||
      (staleWillDo && mayRefreshLater(entry, Date.now(), request.asked));
    const wants = { willDo, isContended: this.#contended.has(slot) };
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
    isOpenTo(request, entry) &&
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
