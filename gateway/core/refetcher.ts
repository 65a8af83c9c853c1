/** How long the outcome of a fetch stands before the next is due, in milliseconds. */
interface Pauses {
  afterSuccess: number;
  /** `failures` counts those in a row, this one included. */
  afterFailure(failures: number): number;
}

/**
 * Fetches one thing again and again, such as a key set or a token. All who ask share one fetch, and for a
 * pause afterwards its outcome. Callers drive it, so no timer runs between them. They need not handle a
 * rejection that they do not wait for.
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

  /** Gives the last outcome during its pause, and otherwise joins or starts a fetch. */
  fetchIfDue(): Promise<T> {
    if (this.#latest && this.timeUntilDue() > 0) return this.#latest;
    return this.fetchNow();
  }

  /** Joins the fetch that is under way, or starts one even during a pause. */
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
