import type { Call } from '../core/call.ts';
import { Deadline } from '../core/deadline.ts';
import type { GatewayError } from '../core/errors.ts';
import type { Data } from '../core/json.ts';

/** What a place gives its logic besides the request. */
export interface Given {
  reply?: Data;
  steps?: Record<string, Data>;
  /** By default the call's. */
  deadline?: Deadline;
}

type EndListener = (reason: GatewayError | undefined) => void;

/** One run of a function, until it has returned, or until the stream of its `Response` is over. */
export class Invocation {
  readonly call: Call;
  readonly given: Given;
  readonly deadline: Deadline;
  /** Where the result is cached, the request headers that are in its key. */
  readonly keyedHeaders: readonly string[] | undefined;
  state: 'running' | 'streaming' | 'ended' = 'running';
  /** Why it was cut off, if it was. */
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

  /** The request's time is for the reply's headers, so a call that is made from a stream has `timeout` afresh. */
  deadlineForCall(timeout: number): Deadline {
    return this.state === 'running' ? this.deadline : new Deadline(timeout, this.deadline.trace);
  }

  /** Calls `listener` at the end, or at once if that has come. Returns the way to stop listening. */
  onEnd(listener: EndListener): () => void {
    if (this.state === 'ended') {
      listener(this.reason);
      return () => {};
    }
    this.#listeners ??= new Set();
    this.#listeners.add(listener);
    return () => this.#listeners?.delete(listener);
  }

  /** `reason` is given where the function's work is no longer wanted. Only the first call counts. */
  end(reason?: GatewayError): void {
    if (this.state === 'ended') return;
    this.state = 'ended';
    this.reason = reason;
    if (reason) this.#controller?.abort(reason);
    if (this.#listeners) for (const listener of this.#listeners) listener(reason);
  }
}
