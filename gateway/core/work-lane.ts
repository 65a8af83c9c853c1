/** A piece of work that waits for the CPU. */
export interface Job {
  /**
   * When the job's request times out. The earliest runs first, so that requests that are under way finish.
   */
  dueAt: number;
  /** When the job is refused if it is still waiting. This is early enough to send the refusal. */
  refuseAt: number;
  run(): void;
  refuse(): void;
}

/** The fewest finished jobs from which a wait is estimated, since a single one may be an outlier. */
const FEWEST_SAMPLES = 2;
/** Roughly how many milliseconds of history the rate is measured over. */
const RATE_WINDOW = 2000;

/** The waiting jobs of one kind, and the rate at which they have been finishing. */
export class Lane {
  /** The CPU time that the lane has had, in milliseconds. The lane with the least runs next. */
  used = 0;
  readonly #jobs: Job[] = [];
  // The rate is measured afresh whenever a backlog forms, so that past load causes no refusals.
  #measuredFrom: number | undefined;
  #timePerJob = 0;
  #finished = 0;

  get length(): number {
    return this.#jobs.length;
  }

  /**
   * Estimates how long a job that is due at `dueAt` would wait. The rate is in wall-clock time, so it allows
   * for other lanes and for everything else that the process does.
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
    // Start measuring at the first finish. The wait until then was for another lane's job.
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
