import type { Reply } from '../core/call.ts';
import { isSafeMethod, withHeaders } from '../http/headers.ts';
import { isServerFailure } from '../http/status.ts';
import type { UpstreamStats } from '../telemetry/stats.ts';
import { type Attempt, type Send, whenRead } from './attempt.ts';
import { dial } from './dial.ts';
import type { EgressConfig } from './egress-settings.ts';
import { neverSent, transportFailure } from './failures.ts';
import { Instance } from './instance.ts';
import { probe } from './probe.ts';
import { isRepeatable } from './retry.ts';
import type { UpstreamConfig } from './settings.ts';

/** The last steps of a call to a named upstream: pick a target, dial, and record how it did. */
export class Connections {
  readonly instances: Instance[];
  readonly #config: UpstreamConfig;
  readonly #stats: UpstreamStats;
  readonly #secretQuery: string[];
  #turn = 0;
  #retired = false;
  #stopProbing: (() => void) | undefined;

  constructor(config: UpstreamConfig, stats: UpstreamStats, egress: EgressConfig | undefined) {
    this.instances = (config.origins ?? [config.origin]).map(
      (origin) => new Instance(origin, config, egress),
    );
    this.#config = config;
    this.#stats = stats;
    this.#secretQuery = Object.keys(config.query);
  }

  get active(): number {
    return this.instances.reduce((sum, { active }) => sum + active, 0);
  }

  readonly send: Send = (attempt) => this.#sendToOneOf(this.instances, attempt);

  startProbing(): void {
    const { health } = this.#config;
    if (health) this.#stopProbing ??= probe(this.instances, health, this.#config);
  }

  /** Closes them whenever they are idle from now on. Requests under way may still use them. */
  retire(): void {
    this.#retired = true;
    this.#stopProbing?.();
    for (const instance of this.instances) if (instance.active === 0) instance.disconnect();
  }

  /** The least busy of those that take calls, or of them all if none does. Equals take turns. */
  #pick(candidates: Instance[], now: number): Instance | undefined {
    if (candidates.length === 1) return candidates[0];
    let best: Instance | undefined;
    let least = Infinity;
    for (let step = 0, first = this.#turn++; step < candidates.length; step++) {
      const instance = candidates[(first + step) % candidates.length];
      const load = instance ? instance.active + (instance.takesCalls(now) ? 0 : 1e9) : Infinity;
      if (load < least) [best, least] = [instance, load];
    }
    return best;
  }

  #sendToOneOf(candidates: Instance[], attempt: Attempt): Promise<Reply> {
    const { request, deadline } = attempt;
    const { name, host } = this.#config;
    const startedAt = performance.now();
    const instance = this.#pick(candidates, startedAt);
    if (!instance) throw new Error(`The upstream "${name}" has no target.`);
    const effects = isSafeMethod(request.method) ? undefined : request.effects;
    const release = () => {
      if (--instance.active === 0 && this.#retired) instance.disconnect();
    };
    instance.active++;
    if (effects) effects.possible++;

    const options = {
      origin: instance.origin,
      method: request.method,
      path: request.path,
      // undici takes the TLS name from this header too.
      headers: host ? withHeaders(request.headers, { host }) : request.headers,
      body: request.body ?? null,
      upgrade: request.websocket ? 'websocket' : null,
    };
    const about = deadline.trace && {
      upstream: name,
      step: request.step,
      resends: attempt.dials,
      secretQuery: this.#secretQuery,
    };
    attempt.dials++;
    return dial(instance.dispatcher(startedAt), options, deadline, about).then(
      (reply) => {
        const { status } = reply;
        attempt.healthy = !isServerFailure(status);
        this.#stats.record(
          performance.now() - startedAt,
          attempt.healthy && status !== 429 ? undefined : status,
        );
        if (status === 429) attempt.onTooMany?.(attempt, reply);
        instance.hasAnswered = true;
        if (attempt.healthy) instance.succeeded();
        else instance.failed(false);
        if (effects && status >= 400 && status < 500) effects.possible--;
        whenRead(reply, release);
        return reply;
      },
      (cause) => {
        const unsent = neverSent(cause);
        // Under TLS 1.3 a server refuses a client's certificate after the handshake, often by just hanging up.
        const { cert, origin } = this.#config;
        const wish = cert ? 'has yet to accept the' : 'may want a';
        const isUntried = !instance.hasAnswered && origin.startsWith('https:');
        const suspect = isUntried ? `, which ${wish} client certificate,` : '';
        const error = transportFailure(`The upstream "${name}"${unsent ? '' : suspect}`, cause);
        const had = performance.now() - startedAt;
        const timedOut = error.code === 'upstream_timeout';
        // Time spent in the queue or on earlier steps was never the upstream's to use.
        if (error.status >= 500 && (!timedOut || had >= deadline.total / 2)) {
          attempt.healthy = false;
          this.#stats.record(had, error.code);
          instance.failed(unsent || timedOut);
        }
        if (effects && unsent) effects.possible--;
        release();
        const mayMove =
          candidates.length > 1 && error.code === 'upstream_failed' && (unsent || isRepeatable(request));
        if (!mayMove || deadline.reason) throw error;
        const others = candidates.filter((other) => other !== instance);
        return this.#sendToOneOf(others, attempt);
      },
    );
  }
}
