import type { Logger } from 'pino';
import type { CacheResult, Call } from '../../core/call.ts';
import { Meter } from '../../core/meter.ts';
import type { Adjust, CounterState } from '../../store/types.ts';
import type { Stats } from '../../telemetry/stats.ts';
import { type CostLimit, wholeAmount } from './limits.ts';
import { readWithEach, Tally } from './tally.ts';

/** How a call ended. It was `refused` if the caller got an error that says that nothing was done. */
export type Ending = 'whole' | 'cut' | 'refused';

/** What the bills of one route share. It holds no more, since a stream can outlast its routes file by hours. */
export interface Billing {
  route: string;
  /** Whether the handler reaches nothing but named upstreams, unless it runs a function. */
  seesEveryCall: boolean;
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
    this.meter.beforeShape = (reply) => readWithEach(this.tallies, reply);
  }

  /** Those of the limits that have a `cost.charge`. */
  get tallies(): Tally[] {
    return this.#lines.map(({ tally }) => tally).filter(({ isExpected }) => isExpected);
  }

  /** Whether the reply is one that another call has paid for: the route's cache had it, or those of all its steps. */
  get isReused(): boolean {
    if (FROM_THE_CACHE.has(this.#call.forReply.cacheResult)) return true;
    return this.#billing.seesEveryCall && this.meter.dials === 0 && !this.meter.hasRunFunction;
  }

  /** Puts the cost in place of the reserve. Gives what is left, if that has changed. Never rejects. */
  settle(ending: Ending): Promise<CounterState[] | undefined> {
    if (this.isReused) return this.#count(() => 0);
    if (ending === 'whole') for (const line of this.#lines) this.#warnIfUnread(line);
    // A function may learn the cost only after its caller has left.
    this.meter.onCharge = () => void this.#raise(ending);
    return this.#count((line) => this.#costOf(line, ending));
  }

  #costOf({ tally, reserve }: Line, ending: Ending): number {
    const told = tally.total(reserve, ending === 'whole') ?? this.meter.charged;
    if (told !== undefined) return wholeAmount(told);
    const { dials, refusals } = this.meter;
    const wasRefused = dials > 0 ? refusals === dials : ending === 'refused';
    return wasRefused ? 0 : reserve;
  }

  #count(costOf: (line: Line) => number): Promise<CounterState[] | undefined> {
    return this.#change((line) => {
      const cost = costOf(line);
      this.#billing.stats.recordCost(this.#billing.route, line.name, cost);
      return cost;
    });
  }

  /** What has been given back may be spent again by now, and a metric cannot fall, so a late cost only adds. */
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

  /** A whole reply with no number in it most often means a wrong expression, which nothing else would show. */
  #warnIfUnread({ name, tally, reserve }: Line): void {
    if (!tally.isExpected || (tally.total(reserve, true) ?? this.meter.charged) !== undefined) return;
    const { route, log } = this.#billing;
    const fields = { requestId: this.#call.id, route, limit: name, cause: tally.fault };
    log.warn(fields, '"cost.charge" found no number in the reply');
  }
}
