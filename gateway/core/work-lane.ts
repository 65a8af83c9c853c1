/** A piece of work that waits for the CPU. */
export interface Job {
  /** When its request's time runs out. The earliest runs first, so that requests under way finish. */
  dueAt: number;
  /** When it is refused if it still waits, which leaves time to send the refusal. */
  refuseAt: number;
  run(): void;
  refuse(): void;
}

/** One job may be a freak, so a forecast rests on at least this many. */
const FEWEST_SAMPLES = 2;
/** The rate follows the last second or two, in milliseconds. */
const RATE_WINDOW = 2000;

/** The jobs of one kind that are waiting, and how fast they have been leaving. */
export class Lane {
  /** The CPU time that the lane has had, in milliseconds. The lane with the least runs next. */
  used = 0;
  readonly #jobs: Job[] = [];
  // The rate is measured afresh whenever a backlog forms, so that a past load refuses nobody.
  #measuredFrom: number | undefined;
  #timePerJob = 0;
  #finished = 0;

  get length(): number {
    return this.#jobs.length;
  }

  /**
   * How long a job that is due at `dueAt` would wait. The rate is by the clock on the wall, so it allows
   * for other lanes and for all else that the process does.
   */
  expectedWait(dueAt = Infinity): number {
    return this.#placeFor(dueAt) * this.#timePerJob;
  }

  add(job: Job): void {
    if (this.length === 0) {
      this.#measuredFrom = undefined;
      this.#timePerJob = 0;
      this.#finished = 0;
    }
    this.#jobs.splice(this.#placeFor(job.dueAt), 0, job);
  }

  remove(job: Job): void {
    const index = this.#jobs.indexOf(job);
    if (index !== -1) this.#jobs.splice(index, 1);
  }

  takeNext(): Job | undefined {
    return this.#jobs.shift();
  }

  refuseOverdue(now: number): void {
    while ((this.#jobs[0]?.refuseAt ?? Infinity) <= now) this.takeNext()?.refuse();
  }

  recordFinish(now: number): void {
    // The wait for the first job says how long another lane's job took, and nothing of this lane's rate.
    if (this.#measuredFrom === undefined) {
      this.#measuredFrom = now;
      return;
    }
    this.#finished++;
    const measured = now - this.#measuredFrom;
    if (this.#finished >= FEWEST_SAMPLES) this.#timePerJob = measured / this.#finished;
    if (measured > RATE_WINDOW && this.#finished >= 2 * FEWEST_SAMPLES) {
      this.#measuredFrom += measured / 2;
      this.#finished /= 2;
    }
  }

  #placeFor(dueAt: number): number {
    return this.#jobs.findLastIndex((job) => job.dueAt <= dueAt) + 1;
  }
}
