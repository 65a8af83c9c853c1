import type { Call, MaybePromise, Reply } from '../core/call.ts';
import { type GatewayError, toGatewayError } from '../core/errors.ts';
import { problemReply } from '../core/problem.ts';
import type { Secrets } from '../core/secrets.ts';
import type { Outcome } from '../telemetry/log.ts';
import type { ServerSpan } from '../telemetry/spans.ts';
import type { Endpoint } from './endpoint.ts';
import type { Routed } from './router.ts';

const DEFAULT_IDLE_TIMEOUT = 60_000;

/** Told of every request that the gateway takes on, and once of how each ended. */
export interface Observer {
  /** Gives the request's span, if it is traced. */
  started(call: Call, endpoint: Endpoint): ServerSpan | undefined;
  ended(call: Call, outcome: Outcome): void;
}

/** One request from its match to its log line. A mount asks for the reply, writes it, and calls `end`. */
export class Transaction {
  readonly call: Call;
  readonly endpoint: Endpoint;
  readonly matched: boolean;
  readonly #observer: Observer;
  readonly #secrets: Secrets;
  readonly #startedAt = performance.now();
  #error: GatewayError | undefined;
  #span: ServerSpan | undefined;

  constructor({ call, endpoint, matched }: Routed, observer: Observer, secrets: Secrets) {
    this.#secrets = secrets;
    this.call = call;
    this.endpoint = endpoint;
    this.matched = matched;
    this.#observer = observer;
  }

  get idleTimeout(): number {
    return this.endpoint.route?.idleTimeout ?? DEFAULT_IDLE_TIMEOUT;
  }

  /** Never throws or rejects: every failure becomes a problem reply. */
  reply(): MaybePromise<Reply> {
    return this.run(this.endpoint.run);
  }

  /** The same with something else in the endpoint's place, such as its guards alone. */
  run<T>(work: (call: Call) => MaybePromise<T>): MaybePromise<T | Reply> {
    this.#span = this.#observer.started(this.call, this.endpoint);
    this.call.deadline.trace = this.#span?.trace;
    try {
      const result = work(this.call);
      return result instanceof Promise ? result.catch((error) => this.fail(error)) : result;
    } catch (error) {
      return this.fail(error);
    }
  }

  fail(cause: unknown): Reply {
    this.#error = toGatewayError(cause);
    const { replyHeaders, id } = this.call;
    // They describe a reply that is not the one being sent.
    if (replyHeaders['cache-status']) for (const name of ['cache-status', 'age']) delete replyHeaders[name];
    return problemReply(this.#error, id, this.#secrets);
  }

  /** `failure` is why the reply broke off after its headers, if it did. */
  end(status: number, failure?: GatewayError): void {
    this.call.buffers.release();
    const duration = performance.now() - this.#startedAt;
    const outcome = { route: this.endpoint.name, status, duration, error: this.#error ?? failure };
    this.#span?.end(outcome);
    this.#observer.ended(this.call, outcome);
  }
}
