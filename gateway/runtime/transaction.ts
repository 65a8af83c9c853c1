import type { Logger } from 'pino';
import type { Call, Incoming, MaybePromise, Reply } from '../core/call.ts';
import type { RouteConfig } from '../core/config.ts';
import { GatewayError, toGatewayError } from '../core/errors.ts';
import { runsInNext } from '../core/host.ts';
import { problemReply } from '../core/problem.ts';
import type { Secrets } from '../core/secrets.ts';
import { andThen } from '../core/sequence.ts';
import { mayBeSignInLink, withoutLink, withoutUpstreamPaths } from '../handlers/sign-in/link-secrets.ts';
import { logFinding } from '../recording/debug-log.ts';
import { Recording } from '../recording/recording.ts';
import { upstreamsOf } from '../routes-file/features.ts';
import { logRequest } from '../telemetry/log.ts';
import type { ServerSpan } from '../telemetry/tracing/spans.ts';
import { DEFAULT_IDLE_TIMEOUT, type Endpoint } from './endpoint.ts';
import { logFault } from './faults.ts';
import type { Version } from './live-config.ts';
import type { Routed, Router } from './router.ts';
import type { Foundation } from './services.ts';

/**
 * One request from its match to its log line. A mount asks for the reply, writes it, and calls `end`. Nothing
 * here throws at the mount: a failure becomes a problem reply, or a line in the log.
 */
export class Transaction {
  readonly call: Call;
  readonly matched: boolean;
  /** Present on a request from `postern try` or the console, and on any route's request under `GATEWAY_DEBUG`. */
  readonly recording: Recording | undefined;
  readonly #foundation: Foundation;
  // The transaction keeps these two fields and not the whole version, which a long reply would hold after a reload.
  readonly #basePath: string;
  readonly #secrets: Secrets;
  readonly #startedAt = performance.now();
  #endpoint: Endpoint;
  #error: GatewayError | undefined;
  #span: ServerSpan | undefined;
  #hasEnded = false;

  constructor(incoming: Incoming, foundation: Foundation, version: Version, isTried = false) {
    const { call, endpoint, matched } = routeOrRefuse(version.router, incoming);
    this.call = call;
    this.matched = matched;
    this.#endpoint = endpoint;
    this.#foundation = foundation;
    this.#basePath = version.config.basePath;
    this.#secrets = version.secrets;
    const isRecorded = isTried || (foundation.isDebugging && endpoint.rules !== undefined);
    this.recording = isRecorded ? startRecording(call, endpoint, foundation, version, isTried) : undefined;
  }

  get endpoint(): Endpoint {
    return this.#endpoint;
  }

  get log(): Logger {
    return this.#foundation.log;
  }

  get idleTimeout(): number {
    return this.#endpoint.route?.idleTimeout ?? DEFAULT_IDLE_TIMEOUT;
  }

  /** Runs the endpoint. A failure becomes a problem reply, so the result never rejects. */
  reply(): MaybePromise<Reply> {
    return this.#orProblem(this.answer());
  }

  /** Like `reply`, but the mount must pass a rejection to `fail` itself. That saves a promise for each request. */
  answer(): MaybePromise<Reply> {
    const reply = this.start(this.#endpoint.run);
    this.releasePipeline();
    const { recording } = this;
    return recording ? andThen(reply, (given) => recording.answered(given)) : reply;
  }

  /** Runs `work` instead of the endpoint, for example only its guards. The result never rejects. */
  run<T>(work: (call: Call) => MaybePromise<T>): MaybePromise<T | Reply> {
    return this.#orProblem(this.start(work));
  }

  /**
   * Drops the reference to the pipeline, which would keep an old version in memory for as long as the reply
   * streams.
   */
  releasePipeline(): void {
    const { name, route } = this.#endpoint;
    this.#endpoint = { name, route, run: alreadyRun };
  }

  /** Like `run`, but the caller must pass a rejection to `fail` itself. Users reach it through `gateway.begin`. */
  start<T>(work: (call: Call) => MaybePromise<T>): MaybePromise<T | Reply> {
    const { name, route } = this.#endpoint;
    const { stats, tracing, log } = this.#foundation;
    stats.inFlight++;
    try {
      if (this.call.address === 'unknown' && route) warnOfUnknownAddress(log, this.call, route);
      const shown = this.#shownCall();
      this.#span = tracing.spans?.server(shown, name, route && this.#basePath + route.path);
      const trace =
        this.#span && (shown === this.call ? this.#span.trace : withoutUpstreamPaths(this.#span.trace));
      this.call.deadline.trace = this.recording?.joinedTo(trace) ?? trace;
      return work(this.call);
    } catch (error) {
      return this.fail(error);
    }
  }

  /** The call as the log, the console and spans show it. */
  #shownCall(): Call {
    const { route } = this.#endpoint;
    if (!route || !mayBeSignInLink(this.call, route)) return this.call;
    return withoutLink(this.call, this.#basePath + route.path);
  }

  #orProblem<T>(result: MaybePromise<T>): MaybePromise<T | Reply> {
    return result instanceof Promise ? result.catch((error) => this.fail(error)) : result;
  }

  fail(cause: unknown): Reply {
    this.#error = toGatewayError(cause);
    this.recording?.failed(this.#error);
    const { forReply, id } = this.call;
    // The cache's headers describe a reply that this error replaces.
    if (forReply.headers['cache-status']) {
      delete forReply.headers['cache-status'];
      delete forReply.headers.age;
    }
    return problemReply(this.#error, id, this.#secrets);
  }

  /**
   * Records the request in the metrics, the trace and the log. `failure` says why the reply broke off after
   * its headers, if it did. Calling this again has no effect.
   */
  end(status: number, failure?: GatewayError): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    const { stats, log } = this.#foundation;
    stats.inFlight--;
    this.call.buffers.release();
    const duration = performance.now() - this.#startedAt;
    const { name, route } = this.#endpoint;
    const relaysFailure = status >= 400 && route?.handler.kind === 'proxy';
    const upstream = relaysFailure ? upstreamsOf(route).join(' or ') : undefined;
    const outcome = { route: name, status, duration, error: this.#error ?? failure, upstream };
    try {
      const shown = this.#shownCall();
      stats.record(shown, outcome);
      this.#span?.end(outcome);
      logRequest(log, shown, outcome);
    } catch (fault) {
      // The host's span processor or log stream may throw. Uncaught in a socket's listener, that would end
      // the process.
      logFault(log, this.call.id, fault);
    }
  }
}

function startRecording(
  call: Call,
  { name, route }: Endpoint,
  { log, isDebugging }: Foundation,
  version: Version,
  isTried: boolean,
): Recording {
  const { config, secrets, services } = version;
  const about = { requestId: call.id, route: name };
  return new Recording(call, {
    isTried,
    route,
    upstreams: config.upstreams,
    secrets,
    expressionLines: services.expressionLines,
    onFinding: isDebugging ? (finding) => logFinding(log, about, finding) : undefined,
  });
}

/** Routes a request. If the router throws, the request is refused, since the app might serve it unguarded. */
function routeOrRefuse(router: Router, incoming: Incoming): Routed {
  try {
    const routed = router(incoming);
    if (!incoming.isLookalike || !routed.endpoint.route) return routed;
    const error = new GatewayError(
      'invalid_request',
      'The path is another spelling of one that the app guards.',
    );
    return refused(routed, error);
  } catch (cause) {
    return refused(router({ ...incoming, url: '/', headers: {} }), cause);
  }
}

function refused({ call, endpoint }: Routed, cause: unknown): Routed {
  const run = () => {
    throw cause;
  };
  return { call, endpoint: { ...endpoint, run }, matched: true };
}

function alreadyRun(): never {
  throw new Error('A request is answered only once.');
}

const warned = new WeakSet<Logger>();

function warnOfUnknownAddress(log: Logger, { incoming }: Call, { name, rateLimit }: RouteConfig): void {
  // An empty `peer` means that the client has already disconnected.
  if (warned.has(log) || incoming.isFromApp || incoming.peer === '') return;
  if (!rateLimit.some(({ by }) => by === 'ip')) return;
  warned.add(log);
  log.warn(
    { route: name },
    `The client's address is not known here, so all callers share each limit by address. ${adviceOnAddress(incoming)} Behind a proxy that hides it, set trustedProxies.`,
  );
}

function adviceOnAddress({ isInProcess }: Incoming): string {
  if (runsInNext()) {
    return 'Call gateway.start() in instrumentation.ts. If the app does, only requests that arrive before Next has run that file lack an address.';
  }
  if (isInProcess) return "Give gateway.client the visitor's { headers, address }.";
  return 'With a Fetch API host, call gateway.fetch(request, { address }).';
}
