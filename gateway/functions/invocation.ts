import type { Call } from '../core/call.ts';
import { Deadline } from '../core/deadline.ts';
import type { GatewayError } from '../core/errors.ts';
import type { Data } from '../core/json.ts';

/** What a function or expression gets besides the request. */
export interface Given {
  reply?: Data;
  steps?: Record<string, Data>;
  /** Defaults to the call's deadline. */
  deadline?: Deadline;
}

type EndListener = (reason: GatewayError | undefined) => void;

/** One run of a function, until it has returned, or until the stream of its `Response` is over. */
export class Invocation {
  readonly call: Call;
  readonly given: Given;
  readonly deadline: Deadline;
  /** The request headers that are in the result's cache key. Undefined if the result is not cached. */
  readonly keyedHeaders: readonly string[] | undefined;
  state: 'running' | 'streaming' | 'ended' = 'running';
  /** Why the invocation was aborted, if it was. */
  reason: GatewayError | undefined;
  #controller: AbortController | undefined;
  #listeners: Set<EndListener> | undefined;

  constructor(call: Call, given: Given, keyedHeaders: readonly string[] | undefined) {
    this.call = call;
    this.given = given;
    this.deadline = given.deadline ?? call.deadline;
    this.keyedHeaders = keyedHeaders;
  }

  get isCached(): boolean {
    return this.keyedHeaders !== undefined;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.reason) this.#controller.abort(this.reason);
    return this.#controller.signal;
  }

  /** The request's deadline covers only the reply's headers, so an upstream call from a stream gets a new one. */
  deadlineForCall(timeout: number): Deadline {
    return this.state === 'running' ? this.deadline : new Deadline(timeout, this.deadline.trace);
  }

  /** Calls `listener` when the invocation ends, or now if it has ended. Returns a function that unsubscribes. */
  onEnd(listener: EndListener): () => void {
    if (this.state === 'ended') {
      listener(this.reason);
      return () => {};
    }
    this.#listeners ??= new Set();
    this.#listeners.add(listener);
    return () => this.#listeners?.delete(listener);
  }

  /** Ends the invocation, and aborts its signal if there is a `reason`. Only the first call counts. */
  end(reason?: GatewayError): void {
    if (this.state === 'ended') return;
    this.state = 'ended';
    this.reason = reason;
    if (reason) this.#controller?.abort(reason);
    if (this.#listeners) for (const listener of this.#listeners) listener(reason);
  }
}
