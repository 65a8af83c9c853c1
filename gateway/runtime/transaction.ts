import type { Logger } from 'pino';
import type { Call, Incoming, MaybePromise, Reply } from '../core/call.ts';
import type { RouteConfig } from '../core/config.ts';
import { type GatewayError, toGatewayError } from '../core/errors.ts';
import { problemReply } from '../core/problem.ts';
import { logRequest } from '../telemetry/log.ts';
import type { ServerSpan } from '../telemetry/tracing/spans.ts';
import type { Endpoint } from './endpoint.ts';
import type { Version } from './live-config.ts';
import type { Foundation } from './services.ts';

const DEFAULT_IDLE_TIMEOUT = 60_000;

/** One request from its match to its log line. A mount asks for the reply, writes it, and calls `end`. */
export class Transaction {
  readonly call: Call;
  readonly endpoint: Endpoint;
  readonly matched: boolean;
  readonly #foundation: Foundation;
  readonly #version: Version;
  readonly #startedAt = performance.now();
  #error: GatewayError | undefined;
  #span: ServerSpan | undefined;

  constructor(incoming: Incoming, foundation: Foundation, version: Version) {
    ({ call: this.call, endpoint: this.endpoint, matched: this.matched } = version.router(incoming));
    this.#foundation = foundation;
    this.#version = version;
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
    const result = this.start(work);
    return result instanceof Promise ? result.catch((error) => this.fail(error)) : result;
  }

  /** The same with one promise less, for a mount that hands a rejection to `fail` itself. */
  start<T>(work: (call: Call) => MaybePromise<T>): MaybePromise<T | Reply> {
    const { name, route } = this.endpoint;
    const { stats, tracing, log } = this.#foundation;
    stats.inFlight++;
    if (this.call.address === 'unknown' && route) warnOfUnknownAddress(log, this.call, route);
    this.#span = tracing.spans?.server(this.call, name, route && this.#version.config.basePath + route.path);
    this.call.deadline.trace = this.#span?.trace;
    try {
      return work(this.call);
    } catch (error) {
      return this.fail(error);
    }
  }

  fail(cause: unknown): Reply {
    this.#error = toGatewayError(cause);
    const { replyHeaders, id } = this.call;
    // They describe a reply that is not the one being sent.
    if (replyHeaders['cache-status']) for (const name of ['cache-status', 'age']) delete replyHeaders[name];
    return problemReply(this.#error, id, this.#version.secrets);
  }

  /** `failure` is why the reply broke off after its headers, if it did. */
  end(status: number, failure?: GatewayError): void {
    this.call.buffers.release();
    const duration = performance.now() - this.#startedAt;
    const outcome = { route: this.endpoint.name, status, duration, error: this.#error ?? failure };
    this.#span?.end(outcome);
    const { stats, log } = this.#foundation;
    stats.inFlight--;
    stats.record(this.call, outcome);
    logRequest(log, this.call, outcome);
  }
}

const warned = new WeakSet<Logger>();

function warnOfUnknownAddress(log: Logger, { incoming }: Call, { name, rateLimit }: RouteConfig): void {
  // An empty peer is a caller who has already left.
  if (warned.has(log) || incoming.isFromApp || incoming.peer === '') return;
  if (!rateLimit.some(({ by }) => by === 'ip')) return;
  warned.add(log);
  log.warn(
    { route: name },
    "The client's address is not known here, so all callers share each limit by address. Call gateway.start() in instrumentation.ts, or behind a host's proxy set trustedProxies.",
  );
}
