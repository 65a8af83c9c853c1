import type { Dispatcher } from 'undici';
import { isSafeMethod } from '../http/headers.ts';
import { isServerFailure } from '../http/status.ts';
import type { UpstreamStats } from '../telemetry/stats.ts';
import type { Send } from './attempt.ts';
import { whenRead } from './attempt.ts';
import { createDispatcher } from './dial.ts';
import { exchange } from './exchange.ts';
import { neverSent, transportFailure } from './failures.ts';
import type { UpstreamConfig } from './settings.ts';

/** The last step of a call to a named upstream: it dials, and records how the upstream did. */
export class Connections {
  /** Calls whose replies have yet to be read. */
  active = 0;
  readonly #config: UpstreamConfig;
  readonly #stats: UpstreamStats;
  #dispatcher: Dispatcher | undefined;
  #retired = false;

  constructor(config: UpstreamConfig, stats: UpstreamStats) {
    this.#config = config;
    this.#stats = stats;
  }

  readonly send: Send = (attempt) => {
    const { method, path, headers, body = null, websocket } = attempt.request;
    const { name, origin, ca } = this.#config;
    const effects = isSafeMethod(method) ? undefined : attempt.request.effects;
    const startedAt = performance.now();
    this.#dispatcher ??= createDispatcher(origin, { ca, keepAlive: 60_000 });
    this.active++;
    if (effects) effects.possible++;

    const options = { method, path, headers, body, upgrade: websocket ? 'websocket' : null };
    return exchange(this.#dispatcher, options, attempt.deadline).then(
      (reply) => {
        const { status } = reply;
        attempt.healthy = !isServerFailure(status);
        this.#stats.record(
          performance.now() - startedAt,
          attempt.healthy && status !== 429 ? undefined : status,
        );
        if (effects && status >= 400 && status < 500) effects.possible--;
        whenRead(reply, this.#release);
        return reply;
      },
      (cause) => {
        const error = transportFailure(`The upstream "${name}"`, cause);
        const had = performance.now() - startedAt;
        // Time spent in the queue or on earlier steps was never the upstream's to use.
        if (error.status >= 500 && (error.code !== 'upstream_timeout' || had >= attempt.deadline.total / 2)) {
          attempt.healthy = false;
          this.#stats.record(had, error.code);
        }
        if (effects && neverSent(cause)) effects.possible--;
        this.#release();
        throw error;
      },
    );
  };

  /** Closes them whenever they are idle from now on. Requests under way may still use them. */
  retire(): void {
    this.#retired = true;
    this.#closeIfDone();
  }

  readonly #release = (): void => {
    this.active--;
    this.#closeIfDone();
  };

  #closeIfDone(): void {
    if (!this.#retired || this.active > 0) return;
    this.#dispatcher?.destroy(() => {});
    this.#dispatcher = undefined;
  }
}
