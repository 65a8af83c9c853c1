import { Deadline } from './deadline.ts';
import type { GatewayError } from './errors.ts';
import type { Trace } from './trace.ts';

/** Counts the requests that share one piece of work, which goes on for as long as any of them wants it. */
export class SharedWork {
  /** The work's own deadline, so that the work can outlive the request that started it. */
  readonly deadline: Deadline;
  #users = 0;

  constructor(timeout: number, trace: Trace | undefined) {
    this.deadline = new Deadline(timeout, trace);
  }

  get isWanted(): boolean {
    return this.#users > 0;
  }

  join(): void {
    this.#users++;
  }

  /**
   * Removes one request. If it is the last and gives a `reason`, the work is aborted with that reason, so
   * that a timeout counts against the upstream and a client's leaving does not.
   */
  leave(reason: GatewayError | undefined): void {
    this.#users--;
    if (!this.isWanted && reason) this.deadline.abort(reason);
  }
}
