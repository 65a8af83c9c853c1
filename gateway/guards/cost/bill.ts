import type { Logger } from 'pino';
import type { CacheResult, Call } from '../../core/call.ts';
import { Meter } from '../../core/meter.ts';
import type { Adjust, CounterState } from '../../store/types.ts';
import type { Stats } from '../../telemetry/stats.ts';
import { type CostLimit, wholeAmount } from './limits.ts';
import { readWithEach, Tally } from './tally.ts';

/**
 * How a call ended:
 * - `whole`: its reply was complete.
 * - `cut`: the caller left, the time ran out or the stream broke, so work may have been under way.
 * - `failed`: the handler failed, and may have done its work first.
 * - `refused`: the caller got an error that says that nothing was done.
 */
export type Ending = 'whole' | 'cut' | 'failed' | 'refused';

/** What the bills of one route share. Keep it small, because a stream can outlast its routes file by hours. */
export interface Billing {
  route: string;
  /** True for `proxy` and `compose`, which reach only named upstreams, unless a step is a function. */
  isProxyOrCompose: boolean;
  stats: Stats;
  log: Logger;
}

/** One limit's part of a bill. */
interface Line {
  name: string;
  reserve: number;
  /** What the store has counted so far. */
  counted: number;
  tally: Tally;
}

const FROM_THE_CACHE = new Set<CacheResult | undefined>(['hit', 'stale', 'collapsed', 'revalidated']);

/** What one call owes to its limits, from the reserve to the end of its reply. */
export class Bill {
  readonly meter = new Meter();
  readonly #call: Call;
  readonly #lines: Line[];
  readonly #adjust: Adjust;
  readonly #billing: Billing;

  constructor(call: Call, limits: CostLimit[], reserves: number[], adjust: Adjust, billing: Billing) {
    this.#call = call;
    this.#lines = limits.map(({ name, charges }, index) => {
      const reserve = reserves[index] ?? 0;
      return { name, reserve, counted: reserve, tally: new Tally(call, charges) };
    });
    this.#adjust = adjust;
    this.#billing = billing;
    this.meter.beforeShape = (reply) => readWithEach(this.#tallies, reply);
  }

  /** The tallies of the limits that have a `cost.charge`. */
  get #tallies(): Tally[] {
    return this.#lines.map(({ tally }) => tally).filter(({ hasCharges }) => hasCharges);
  }

  /**
   * The tallies that should read the reply that the caller gets. One that found the usage before a `shape` is
   * left out, because a shape may copy text that a caller has made the model write.
   */
  get talliesForReply(): Tally[] {
    return this.#tallies.filter(({ hasNumber }) => !hasNumber);
  }

  /** Whether the reply came from the route's cache, or no step had to call an upstream or a function. */
  get isFree(): boolean {
    if (FROM_THE_CACHE.has(this.#call.forReply.cacheResult)) return true;
    return this.#billing.isProxyOrCompose && this.meter.dials === 0 && !this.meter.hasRunFunction;
  }

  /** Replaces each reserve with the cost. Returns the counters if any changed, and never rejects. */
  settle(ending: Ending): Promise<CounterState[] | undefined> {
    const { meter, isFree } = this;
    const raise = () => void this.#raise(ending);
    // A shared fetch goes on after the caller who started it has left, and nobody else pays for it.
    if (ending === 'cut') meter.onDial = raise;
    // A function may learn the cost only after the reply has ended.
    if (ending === 'cut' || !isFree) meter.onCharge = raise;
    if (isFree) return this.#count(() => 0);
    if (ending === 'whole') for (const line of this.#lines) this.#warnIfNoNumber(line);
    return this.#count((line) => this.#costOf(line, ending));
  }

  #costOf({ tally, reserve }: Line, ending: Ending): number {
    const reported = tally.total(reserve, ending === 'whole') ?? this.#chargedByFunctions(reserve, ending);
    if (reported !== undefined) return wholeAmount(reported);
    return this.#wasRefused(ending) ? 0 : reserve;
  }

  #chargedByFunctions(reserve: number, ending: Ending): number | undefined {
    const { charged } = this.meter;
    if (charged === undefined) return undefined;
    // The steps that were still running have not added their part.
    const mayLackSteps = this.#billing.isProxyOrCompose && (ending === 'cut' || ending === 'failed');
    return mayLackSteps ? Math.max(charged, reserve) : charged;
  }

  #wasRefused(ending: Ending): boolean {
    const { dials, refusals, hasRunFunction } = this.meter;
    if (dials === 0) return ending === 'refused';
    // The function may have gone on to spend with its own `fetch`, and had no time to say so.
    if (hasRunFunction && ending === 'cut') return false;
    return refusals === dials;
  }

  #count(costOf: (line: Line) => number): Promise<CounterState[] | undefined> {
    return this.#change((line) => {
      const cost = costOf(line);
      this.#billing.stats.recordCost(this.#billing.route, line.name, cost);
      return cost;
    });
  }

  /** Counts a cost that is learnt after the reply ended. It never lowers the cost, because a metric cannot fall. */
  #raise(ending: Ending): Promise<unknown> {
    return this.#change((line) => {
      const cost = Math.max(line.counted, this.#costOf(line, ending));
      this.#billing.stats.recordCost(this.#billing.route, line.name, cost - line.counted);
      return cost;
    });
  }

  async #change(costOf: (line: Line) => number): Promise<CounterState[] | undefined> {
    const changes = this.#lines.map((line) => {
      const before = line.counted;
      line.counted = costOf(line);
      return line.counted - before;
    });
    return changes.some((change) => change !== 0) ? this.#adjust(changes) : undefined;
  }

  /** A whole reply with no number usually means that `cost.charge` is wrong, and only this warning shows that. */
  #warnIfNoNumber({ name, tally }: Line): void {
    if (!tally.hasCharges || this.#call.method === 'HEAD') return;
    if (tally.hasNumber || this.meter.charged !== undefined) return;
    const { route, log } = this.#billing;
    const fields = { requestId: this.#call.id, route, limit: name, cause: tally.fault };
    log.warn(fields, '"cost.charge" found no number in the reply');
  }
}
