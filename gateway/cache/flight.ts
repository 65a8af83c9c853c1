import { discard } from '../core/body.ts';
import type { Deadline } from '../core/deadline.ts';
import { toGatewayError } from '../core/errors.ts';
import { SharedWork } from '../core/shared-work.ts';
import type { PurgeMark } from '../store/types.ts';
import { type CacheRequest, CallersOwnFailure, type Ending, type FillResult, type Served } from './types.ts';

/** One fetch that several callers share ("single flight"). It runs for as long as any caller waits for it. */
export class Flight {
  readonly deadline: Deadline;
  readonly mark: PurgeMark;
  readonly subjects: string[];
  readonly ending: Promise<Ending>;
  readonly #fetched: Promise<FillResult>;
  readonly #work: SharedWork;

  constructor(request: CacheRequest, mark: PurgeMark, fetch: (flight: Flight) => Promise<FillResult>) {
    this.#work = new SharedWork(request.settings.timeout, request.deadline.trace);
    this.deadline = this.#work.deadline;
    this.mark = mark;
    this.subjects = request.subjects();
    this.#fetched = fetch(this);
    this.ending = this.#fetched.then(
      ({ ending }) => ending,
      (error): Ending => ({
        kind: 'failed',
        failure: error instanceof CallersOwnFailure ? undefined : toGatewayError(error),
      }),
    );
  }

  get wanted(): boolean {
    return this.#work.isWanted;
  }

  /** Waits as the caller that started the fetch. Only this caller may get a reply that is not shareable. */
  async lead(deadline: Deadline): Promise<Served> {
    try {
      return (await this.#wait(this.#fetched, deadline)).served;
    } catch (error) {
      this.#dropOwnReply();
      throw error;
    }
  }

  /** Waits as a caller that joined the fetch later. */
  follow(deadline: Deadline): Promise<Ending> {
    return this.#wait(this.ending, deadline);
  }

  /** Keeps the fetch running with no caller waiting, for a background refresh. */
  finishUnattended(): void {
    this.#work.join();
    this.#dropOwnReply();
  }

  #dropOwnReply(): void {
    this.#fetched.then(
      ({ served }) => discard(served.from.body),
      () => {},
    );
  }

  async #wait<T>(result: Promise<T>, deadline: Deadline): Promise<T> {
    this.#work.join();
    try {
      return await deadline.race(result);
    } finally {
      this.#work.leave(deadline.reason);
    }
  }
}
