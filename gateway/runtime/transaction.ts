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
  /** Present on a request that is being tried or debugged. */
  readonly recording: Recording | undefined;
  readonly #foundation: Foundation;
  // Not the version itself, which a long reply would keep in memory after a reload.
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

  /** Runs the endpoint. It never rejects. */
  reply(): MaybePromise<Reply> {
    return this.#orProblem(this.answer());
  }

  /** Runs the endpoint, and leaves it to the mount to hand a rejection to `fail`, which saves a promise. */
  answer(): MaybePromise<Reply> {
    const reply = this.start(this.#endpoint.run);
    this.releasePipeline();
    const { recording } = this;
    return recording ? andThen(reply, (given) => recording.answered(given)) : reply;
  }

  /** Runs `work` in the endpoint's place, such as its guards alone. It never rejects. */
  run<T>(work: (call: Call) => MaybePromise<T>): MaybePromise<T | Reply> {
    return this.#orProblem(this.start(work));
  }

  /** A pipeline reaches its whole version of the routes, and a reply may outlast that version by hours. */
  releasePipeline(): void {
    const { name, route } = this.#endpoint;
    this.#endpoint = { name, route, run: alreadyRun };
  }

  /** As `run`, but a rejection is left for the caller to hand to `fail`. `gateway.begin` offers it to users. */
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
    // They describe a reply that is not the one being sent.
    if (forReply.headers['cache-status']) {
      delete forReply.headers['cache-status'];
      delete forReply.headers.age;
    }
    return problemReply(this.#error, id, this.#secrets);
  }

  /** `failure` is why the reply broke off after its headers, if it did. Only the first call counts. */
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
      // A span processor or a log stream is the host's code, and this often runs in a socket's listener.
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

/** A request that makes the router throw is refused, and never left to an app that may not guard it. */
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
  // An empty peer is a caller who has already left.
  if (warned.has(log) || incoming.isFromApp || incoming.peer === '') return;
  if (!rateLimit.some(({ by }) => by === 'ip')) return;
  warned.add(log);
  log.warn(
    { route: name },
    `The client's address is not known here, so all callers share each limit by address. ${adviceOnAddress(incoming)} Behind a proxy that hides it, set trustedProxies.`,
  );
}

function adviceOnAddress({ isInProcess }: Incoming): string {
  if (runsInNext()) return 'Call gateway.start() in instrumentation.ts.';
  if (isInProcess) return "Give gateway.client the visitor's { headers, address }.";
  return 'With a Fetch API host, call gateway.fetch(request, { address }).';
}
