import type { Deadline } from '../core/deadline.ts';
import type { Timing } from './blame.ts';

const TICK = 50;
/** A longer gap between ticks than this counts as a stall of the event loop, and not as ordinary load. */
const SHORTEST_STALL = 200;

/** The start of a dial: the time, and the meter's total of stalled milliseconds at that time. */
export interface Mark {
  at: number;
  stalled: number;
}

/** Measures for how long the event loop was blocked during a dial. Its timer runs only while `isNeeded`. */
export class StallMeter {
  readonly #isNeeded: () => boolean;
  #timer: NodeJS.Timeout | undefined;
  #lastSeenAt = 0;
  #stalled = 0;
  #lastStallEndedAt = Number.NEGATIVE_INFINITY;

  constructor(isNeeded: () => boolean) {
    this.#isNeeded = isNeeded;
  }

  mark(): Mark {
    const at = performance.now();
    if (!this.#timer) {
      this.#lastSeenAt = at;
      this.#timer = setInterval(() => this.#tick(), TICK).unref();
    }
    this.#observe(at);
    return { at, stalled: this.#stalled };
  }

  timingSince(mark: Mark, deadline: Deadline): Timing {
    const now = performance.now();
    this.#observe(now);
    return {
      timeout: deadline.total,
      listened: now - mark.at - (this.#stalled - mark.stalled),
      endedInStall: now - this.#lastStallEndedAt < TICK,
    };
  }

  #tick(): void {
    this.#observe(performance.now());
    if (this.#isNeeded()) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  #observe(now: number): void {
    const gap = now - this.#lastSeenAt;
    this.#lastSeenAt = now;
    if (gap <= SHORTEST_STALL) return;
    this.#stalled += gap;
    this.#lastStallEndedAt = now;
  }
}
