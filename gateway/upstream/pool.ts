import type { Reply } from '../core/call.ts';
import { type GatewayError, noteSource } from '../core/errors.ts';
import type { AboutCall } from '../core/trace.ts';
import { isSafeMethod, withHeaders } from '../http/headers.ts';
import type { UpstreamStats } from '../telemetry/stats.ts';
import { type Attempt, type Send, whenRead } from './attempt.ts';
import { Balancer } from './balancer.ts';
import { blame, type Verdict } from './blame.ts';
import { dial } from './dial.ts';
import { closedMidBody, neverSent, transportFailure } from './failures.ts';
import { startProbe } from './probe.ts';
import { isBuffered } from './repeatable.ts';
import type { Outbound } from './server-calls.ts';
import type { UpstreamConfig } from './settings.ts';
import { type Mark, StallMeter } from './stall-meter.ts';
import { Target } from './target.ts';
import { TargetConnections } from './target-connections.ts';
import type { OutboundRequest } from './transport.ts';
import type { UpstreamRequest } from './types.ts';

/** One dial that is under way. */
interface Dial {
  attempt: Attempt;
  target: Target;
  /** The target's health epoch at the start. */
  epoch: number;
  start: Mark;
}

/**
 * An upstream's targets. Its `send` is the innermost layer of a call: it dials one target and records the
 * result.
 */
export class TargetPool {
  readonly targets: readonly Target[];
  readonly balancer: Balancer;
  readonly #config: UpstreamConfig;
  readonly #stats: UpstreamStats;
  readonly #secretQuery: string[];
  readonly #stalls = new StallMeter(() => this.targets.some(({ waiting }) => waiting > 0));
  #stopProbes: (() => void)[] | undefined;
  #isRetired = false;

  constructor(config: UpstreamConfig, stats: UpstreamStats, { egress, transport }: Outbound) {
    const transportTo = (origin: string) =>
      transport?.(origin, config) ?? new TargetConnections(origin, config, egress);
    const origins = config.origins ?? [config.origin];
    this.targets = origins.map((origin) => new Target(origin, transportTo(origin)));
    this.balancer = new Balancer(this.targets);
    this.#config = config;
    this.#stats = stats;
    this.#secretQuery = Object.keys(config.query);
  }

  get active(): number {
    return this.targets.reduce((sum, { active }) => sum + active, 0);
  }

  startProbing(): void {
    const { health } = this.#config;
    if (!health || this.#isRetired) return;
    this.#stopProbes ??= this.targets.map((target) => startProbe(target, health, this.#config));
  }

  /** Stops the probes, and from now on closes a target's connections whenever it is idle. */
  retire(): void {
    this.#isRetired = true;
    for (const stop of this.#stopProbes ?? []) stop();
    for (const target of this.targets) this.#disconnectIfUnused(target);
  }

  readonly send: Send = (attempt) => {
    const { request, deadline } = attempt;
    const start = this.#stalls.mark();
    const target = this.balancer.pick(attempt, start.at);
    const dialled: Dial = { attempt, target, start, epoch: target.health.epoch };
    const about = deadline.trace && this.#aboutCall(attempt);
    attempt.dials++;
    target.waiting++;
    target.active++;
    countPossibleWrite(request, 1);
    request.effects?.meter?.countDial();
    return dial(target.transport, this.#addressed(request, target), deadline, about).then(
      (reply) => this.#answered(dialled, reply),
      (cause) => this.#failed(dialled, cause),
    );
  };

  #answered(dialled: Dial, reply: Reply): Reply {
    const { attempt, target, start } = dialled;
    const { status } = reply;
    const verdict = blame({ status });
    const isError = verdict !== 'working' || status === 429;
    this.#settle(dialled, verdict);
    this.#stats.record(performance.now() - start.at, isError ? status : undefined);
    target.hasAnswered = true;
    if (status === 429) attempt.onTooMany?.(attempt, reply);
    if (status >= 400 && status < 500) countPossibleWrite(attempt.request, -1);
    if (status >= 400) countRefusal(attempt.request);
    whenRead(reply, () => {
      recordBody(dialled, reply);
      this.#release(target);
    });
    return reply;
  }

  #failed(dialled: Dial, cause: unknown): never {
    const { attempt, target, start } = dialled;
    const error = this.#describeFailure(target, cause);
    noteSource(error, { upstream: this.#config.name, step: attempt.request.step });
    const verdict = blame({ error, timing: this.#stalls.timingSince(start, attempt.deadline) });
    this.#settle(dialled, verdict);
    if (verdict !== 'unknown') this.#stats.record(performance.now() - start.at, error);
    if (neverSent(cause)) {
      countPossibleWrite(attempt.request, -1);
      countRefusal(attempt.request);
    }
    this.#release(target);
    throw error;
  }

  /** Records the dial's verdict in the target's health, and in the attempt for the interceptors. */
  #settle({ attempt, target, epoch }: Dial, verdict: Verdict): void {
    target.waiting--;
    target.health.recordCall(verdict, epoch);
    if (verdict !== 'working') attempt.failedTargets.push(target);
    if (verdict !== 'unknown') attempt.healthy = verdict === 'working';
  }

  #release(target: Target): void {
    target.active--;
    this.#disconnectIfUnused(target);
  }

  #disconnectIfUnused(target: Target): void {
    if (this.#isRetired && target.active === 0) target.transport.disconnect();
  }

  #addressed(request: UpstreamRequest, { origin }: Target): OutboundRequest {
    const { host } = this.#config;
    return {
      origin,
      method: request.method,
      path: request.path,
      // undici also takes the TLS server name from the `Host` header.
      headers: host ? withHeaders(request.headers, { host }) : request.headers,
      body: request.body ?? null,
      upgrade: request.websocket ? 'websocket' : null,
    };
  }

  #aboutCall({ request, dials }: Attempt): AboutCall {
    return {
      upstream: this.#config.name,
      step: request.step,
      resends: dials,
      secretQuery: this.#secretQuery,
    };
  }

  #describeFailure(target: Target, cause: unknown): GatewayError {
    const { name, cert } = this.#config;
    const who = `The upstream "${name}"`;
    // Under TLS 1.3 a server refuses a client's certificate after the handshake, often by just hanging up.
    const mayWantCertificate = target.origin.startsWith('https:') && !target.hasAnswered && !neverSent(cause);
    if (!mayWantCertificate) return transportFailure(who, cause);
    const wish = cert ? 'has yet to accept the' : 'may want a';
    return transportFailure(`${who}, which ${wish} client certificate,`, cause);
  }
}

/**
 * Records in a target's health whether its reply ended whole. A body that the gateway or caller dropped does
 * not count.
 */
function recordBody({ attempt: { request }, target }: Dial, { body }: Reply): void {
  // Skip WebSockets, which may end either way, and streamed uploads, whose reply breaks if the caller stops
  // sending.
  if (request.websocket || !isBuffered(request)) return;
  if (Buffer.isBuffer(body) || body.readableEnded) target.health.recordWholeBody();
  else if (closedMidBody(body.errored)) target.health.recordCutBody();
}

/**
 * Updates the call's count of possible writes. A write is added when it is sent, and removed if it is
 * refused.
 */
function countPossibleWrite({ method, effects }: UpstreamRequest, change: 1 | -1): void {
  if (effects && !isSafeMethod(method)) effects.possible += change;
}

function countRefusal({ effects }: UpstreamRequest): void {
  if (effects?.meter) effects.meter.refusals++;
}
