import { discard } from '../core/body.ts';
import { Deadline } from '../core/deadline.ts';
import { toGatewayError } from '../core/errors.ts';
import type { PurgeMark } from '../store/types.ts';
import type { CacheRequest, Ending, Fetched, Served } from './types.ts';

/** One fetch and those who wait on it. It goes on for as long as anybody does, whoever started it. */
export class Flight {
  readonly deadline: Deadline;
  readonly mark: PurgeMark;
  readonly subjects: string[];
  readonly ending: Promise<Ending>;
  readonly #fetched: Promise<Fetched>;
  #waiting = 0;

  constructor(request: CacheRequest, mark: PurgeMark, fetch: (flight: Flight) => Promise<Fetched>) {
    this.deadline = new Deadline(request.settings.timeout, request.deadline.trace);
    this.mark = mark;
    this.subjects = request.subjects();
    this.#fetched = fetch(this);
    this.ending = this.#fetched.then(
      ({ ending }) => ending,
      (error): Ending => ({ kind: 'failed', failure: toGatewayError(error) }),
    );
  }

  get wanted(): boolean {
    return this.#waiting > 0;
  }

  /** Waits as the one who started it, and who alone may have a reply that is not shared. */
  async lead(deadline: Deadline): Promise<Served> {
    try {
      return (await this.#wait(this.#fetched, deadline)).served;
    } catch (error) {
      this.#dropOwnReply();
      throw error;
    }
  }

  follow(deadline: Deadline): Promise<Ending> {
    return this.#wait(this.ending, deadline);
  }

  /** Sees it through with no caller, for a refresh in the background. */
  finishUnattended(): void {
    this.#waiting++;
    this.#dropOwnReply();
  }

  #dropOwnReply(): void {
    this.#fetched.then(
      ({ served }) => discard(served.from.body),
      () => {},
    );
  }

  async #wait<T>(result: Promise<T>, deadline: Deadline): Promise<T> {
    this.#waiting++;
    try {
      return await deadline.race(result);
    } finally {
      // The last one's reason is passed on, so that a timeout counts against the upstream and a departure does not.
      if (--this.#waiting === 0 && deadline.reason) this.deadline.abort(deadline.reason);
    }
  }
}
