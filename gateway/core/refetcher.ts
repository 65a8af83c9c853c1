/** How long after a fetch the next one is due, in milliseconds. */
interface Pauses {
  afterSuccess: number;
  /** `failures` is the number of failures in a row, including this one. */
  afterFailure(failures: number): number;
}

/**
 * Keeps one value up to date, such as a key set or a token. All callers share one fetch, and then its outcome
 * until the next is due. Fetches start only on demand, so no timer runs. A caller that does not wait for a
 * fetch need not handle its rejection.
 */
export class Refetcher<T> {
  readonly #fetch: () => Promise<T>;
  readonly #pauses: Pauses;
  #latest: Promise<T> | undefined;
  #isFetching = false;
  #failures = 0;
  #settledAt = Number.NEGATIVE_INFINITY;
  #dueAt = 0;

  constructor(fetch: () => Promise<T>, pauses: Pauses) {
    this.#fetch = fetch;
    this.#pauses = pauses;
  }

  get underWay(): Promise<T> | undefined {
    return this.#isFetching ? this.#latest : undefined;
  }

  /** How many fetches in a row have failed. */
  get failures(): number {
    return this.#failures;
  }

  timeSinceLastOutcome(): number {
    return performance.now() - this.#settledAt;
  }

  timeUntilDue(): number {
    return this.#dueAt - performance.now();
  }

  /** Returns the last outcome if no fetch is due yet, and otherwise joins or starts one. */
  fetchIfDue(): Promise<T> {
    if (this.#latest && this.timeUntilDue() > 0) return this.#latest;
    return this.fetchNow();
  }

  /** Joins the fetch that is under way, or starts one even if none is due. */
  fetchNow(): Promise<T> {
    if (this.#latest && this.#isFetching) return this.#latest;
    this.#isFetching = true;
    this.#latest = this.#fetch();
    this.#latest.then(
      () => {
        this.#failures = 0;
        this.#pauseFor(this.#pauses.afterSuccess);
      },
      () => {
        this.#failures++;
        this.#pauseFor(this.#pauses.afterFailure(this.#failures));
      },
    );
    return this.#latest;
  }

  #pauseFor(pause: number): void {
    this.#isFetching = false;
    this.#settledAt = performance.now();
    this.#dueAt = this.#settledAt + pause;
  }
}
