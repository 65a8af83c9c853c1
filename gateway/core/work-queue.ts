import type { Job, Lane } from './work-lane.ts';

/** How long jobs may keep the CPU before the event loop has its turn, in milliseconds. */
const SLICE = 5;
/**
 * The event loop's turns after each millisecond of jobs. Node accepts only one connection in a turn, and
 * needs many turns to read a large reply. A turn with no I/O costs almost nothing.
 */
const TURNS_PER_MILLISECOND = 2;
const MOST_TURNS = 500;
/**
 * The event loop's turns may take this many times as long as the jobs did, so that endless I/O cannot starve
 * the queue.
 */
const LONGEST_YIELD = 3;

/**
 * Shares one process's CPU between lanes of jobs and the event loop. Jobs run in slices, and between two
 * slices the loop serves everything else: health, cache hits and streams. route-work.ts decides who may wait.
 */
export class WorkQueue {
  readonly #waiting = new Set<Lane>();
  /** The time that jobs have taken in this slice. */
  #spent = 0;
  #isSliceOpen = false;
  /** The `used` that a lane starts from when it joins, so that it cannot save up time while it is idle. */
  #leastUsed = 0;
  #mostUsed = 0;

  /** Whether a job may run at once. */
  get isFree(): boolean {
    return this.#spent < SLICE && this.#waiting.size === 0;
  }

  /** Runs a job that need not wait, and counts its time against the slice. */
  runNow<T>(job: () => T): T {
    this.#openSlice();
    const spentBefore = this.#spent;
    const startedAt = performance.now();
    try {
      return job();
    } finally {
      // Not `+=`, which would count a nested job twice.
      this.#spent = spentBefore + performance.now() - startedAt;
    }
  }

  add(lane: Lane, job: Job): void {
    lane.used = Math.max(lane.used, this.#leastUsed);
    lane.add(job);
    this.#waiting.add(lane);
    this.#openSlice();
  }

  #openSlice(): void {
    if (this.#isSliceOpen) return;
    this.#isSliceOpen = true;
    setImmediate(() => {
      const turns = this.#spent < SLICE ? 0 : Math.min(this.#spent * TURNS_PER_MILLISECOND, MOST_TURNS);
      this.#yieldToLoop(turns, performance.now() + this.#spent * LONGEST_YIELD);
    });
  }

  /** Lets the event loop turn, and then starts the next slice. */
  #yieldToLoop(turns: number, until: number): void {
    if (turns > 0 && performance.now() < until) {
      setImmediate(() => this.#yieldToLoop(turns - 1, until));
      return;
    }
    this.#spent = 0;
    this.#isSliceOpen = false;
    if (this.#waiting.size > 0) this.#runSlice();
  }

  #runSlice(): void {
    this.#openSlice();
    while (this.#spent < SLICE) {
      const lane = this.#nextLane();
      const job = lane?.takeNext();
      if (!lane || !job) break;
      const spentBefore = this.#spent;
      this.runNow(job.run);
      this.#leastUsed = Math.max(this.#leastUsed, lane.used);
      lane.used += this.#spent - spentBefore;
      this.#mostUsed = Math.max(this.#mostUsed, lane.used);
      lane.recordFinish(performance.now());
    }
    // Once no job is waiting, all lanes start level again.
    if (!this.#nextLane()) this.#leastUsed = this.#mostUsed;
  }

  /** Refuses the jobs that have waited too long, and gives the waiting lane that has had the least time. */
  #nextLane(): Lane | undefined {
    const now = performance.now();
    let next: Lane | undefined;
    for (const lane of this.#waiting) {
      lane.refuseOverdue(now);
      if (lane.length === 0) this.#waiting.delete(lane);
      else if (!next || lane.used < next.used) next = lane;
    }
    return next;
  }
}
