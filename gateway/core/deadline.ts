import { GatewayError } from './errors.ts';
import type { Trace } from './trace.ts';

type Listener = (reason: GatewayError) => void;

/**
 * The time left for a piece of work, and a way to abort it early. It is used instead of AbortSignal, which
 * costs several microseconds to make. No timer runs until something waits on it.
 */
export class Deadline {
  /** Why the work was aborted. Undefined until then. */
  reason: GatewayError | undefined;
  /** The request's trace. It is kept here because a deadline reaches every outbound call. */
  trace: Trace | undefined;
  /** The whole timeout that the work was given, in milliseconds. */
  readonly total: number;
  #endsAt: number;
  #pausedWith: number | undefined;
  #timer: NodeJS.Timeout | undefined;
  #listeners: Listener[] = [];
  /** Set if a parent deadline ends at the same time, so that this one needs no timer of its own. */
  #follows = false;

  constructor(timeout: number, trace?: Trace) {
    this.trace = trace;
    this.total = timeout;
    this.#endsAt = performance.now() + timeout;
  }

  remaining(): number {
    return this.#pausedWith ?? Math.max(0, this.#endsAt - performance.now());
  }

  /**
   * Calls `listener` on expiry or abort, at once if that has happened. Returns a function that removes the
   * listener.
   */
  onAbort(listener: Listener): () => void {
    if (this.reason) {
      listener(this.reason);
      return () => {};
    }
    this.#listeners.push(listener);
    this.#arm();
    return () => {
      const index = this.#listeners.indexOf(listener);
      if (index !== -1) this.#listeners.splice(index, 1);
      if (this.#listeners.length === 0) this.#disarm();
    };
  }

  abort(reason: GatewayError): void {
    if (this.reason) return;
    this.reason = reason;
    this.#disarm();
    for (const listener of this.#listeners.splice(0)) listener(reason);
  }

  throwIfAborted(): void {
    if (!this.reason && this.remaining() === 0) this.#expire();
    if (this.reason) throw this.reason;
  }

  /** Stops the clock during a streamed upload, which the idle timeout limits instead. */
  pause(): void {
    this.#pausedWith = this.remaining();
    this.#disarm();
  }

  resume(): void {
    if (this.#pausedWith === undefined) return;
    this.#endsAt = performance.now() + this.#pausedWith;
    this.#pausedWith = undefined;
    if (this.#listeners.length > 0) this.#arm();
  }

  /** Stops waiting for `work` when the deadline ends. It does not stop the work itself. */
  race<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const stopListening = this.onAbort(reject);
      work.then(resolve, reject).then(stopListening);
    });
  }

  sleep(duration: number): Promise<void> {
    let timer: NodeJS.Timeout;
    const slept = new Promise<void>((resolve) => {
      timer = setTimeout(resolve, duration);
    });
    return this.race(slept).finally(() => clearTimeout(timer));
  }

  /** Runs `work` under a deadline no later than this one. Whatever it leaves running is then aborted. */
  async within<T>(timeout: number, work: (deadline: Deadline) => Promise<T>): Promise<T> {
    const remaining = this.remaining();
    const inner = new Deadline(timeout < remaining ? timeout : this.total, this.trace);
    inner.#endsAt = performance.now() + Math.min(timeout, remaining);
    inner.#follows = timeout >= remaining;
    const stopListening = this.onAbort((reason) => inner.abort(reason));
    try {
      return await inner.race(work(inner));
    } finally {
      stopListening();
      inner.abort(ABANDONED);
    }
  }

  #arm(): void {
    if (this.#timer || this.#follows || this.#pausedWith !== undefined) return;
    this.#timer = setTimeout(() => this.#expire(), Math.ceil(this.remaining()));
  }

  #disarm(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #expire(): void {
    this.abort(new GatewayError('upstream_timeout', `No answer within ${Math.round(this.total)} ms.`));
  }
}

/** The abort reason for work that nobody waits for any more. It does not count against the upstream. */
export const ABANDONED = new GatewayError('client_closed', 'The reply is no longer wanted.');
