import { Pool } from 'undici';
import type { UpstreamConfig } from '../config/types.ts';
import { discard } from '../core/body.ts';
import type { HeaderMap, Reply } from '../core/call.ts';
import type { Deadline } from '../core/deadline.ts';
import { toGatewayError } from '../core/errors.ts';
import { Semaphore } from '../core/semaphore.ts';
import { DECODABLE, decodeUnlessAccepted } from '../http/encoding.ts';
import { isSafeMethod } from '../http/headers.ts';
import { isServerFailure } from '../http/status.ts';
import type { Limiter } from '../store/types.ts';
import type { UpstreamStats } from '../telemetry/stats.ts';
import { Breaker } from './breaker.ts';
import { exchange } from './exchange.ts';
import { neverSent, transportFailure } from './failures.ts';
import { queryAppender } from './query.ts';
import { Quota } from './quota.ts';
import { delayAfterError, delayAfterReply } from './retry.ts';
import type { Upstream, UpstreamRequest } from './types.ts';

export class PooledUpstream implements Upstream {
  readonly config: UpstreamConfig;
  readonly quota: Quota;
  readonly breaker: Breaker | undefined;
  readonly slots: Semaphore | undefined;
  readonly #stats: UpstreamStats;
  #pool: Pool | undefined;
  #active = 0;
  #retired = false;

  constructor(config: UpstreamConfig, budgets: Limiter, stats: UpstreamStats) {
    const { name, breaker, concurrency } = config;
    this.config = config;
    this.quota = new Quota(config, budgets);
    this.breaker = breaker && new Breaker(name, breaker);
    this.slots =
      concurrency &&
      new Semaphore(
        concurrency.limit,
        concurrency.queue,
        `Too many calls are waiting for the upstream "${name}".`,
      );
    this.#stats = stats;
  }

  get active(): number {
    return this.#active;
  }

  async send(request: UpstreamRequest, deadline: Deadline): Promise<Reply> {
    const { retries } = this.config;
    for (let attempt = 0; ; attempt++) {
      let delay: number | undefined;
      try {
        const reply = await this.#attempt(request, deadline);
        delay = reply.status < 429 ? undefined : delayAfterReply(request, reply, attempt, retries);
        if (delay === undefined || !this.#worthWaiting(delay, deadline)) return reply;
        discard(reply.body);
      } catch (error) {
        delay = delayAfterError(request, toGatewayError(error), attempt, retries);
        if (delay === undefined || !this.#worthWaiting(delay, deadline)) throw error;
      }
      await deadline.sleep(delay);
    }
  }

  async get(path: string, headers: HeaderMap, deadline: Deadline): Promise<Reply> {
    const { config } = this;
    const request = {
      method: 'GET',
      path: queryAppender(config)(config.basePath + path, ''),
      headers: { 'user-agent': 'postern', 'accept-encoding': DECODABLE, ...headers, ...config.headers },
    };
    return decodeUnlessAccepted(await this.send(request, deadline));
  }

  /** Closes its connections whenever it is idle from now on. Requests under way may still use it. */
  retire(): void {
    this.#retired = true;
    this.#closeIfDone();
  }

  #worthWaiting(delay: number, deadline: Deadline): boolean {
    return delay < deadline.remaining() && this.breaker?.state !== 'open';
  }

  async #attempt(request: UpstreamRequest, deadline: Deadline): Promise<Reply> {
    if (this.slots) {
      // Checked on both sides of the queue: nobody waits for a refusal, and the wait may bring one.
      this.quota.throwIfPaused();
      this.breaker?.throwIfOpen();
      await this.slots.acquire(deadline);
    }
    this.#active++;
    const effects = isSafeMethod(request.method) ? undefined : request.effects;
    let probe = false;
    let startedAt: number | undefined;
    try {
      this.quota.throwIfPaused();
      probe = this.breaker?.admit() ?? false;
      if (this.config.budget) await deadline.race(this.quota.spend());
      startedAt = performance.now();
      if (effects) effects.possible++;
      const reply = await this.#dispatch(request, deadline);
      const failed = isServerFailure(reply.status);
      if (effects && reply.status >= 400 && reply.status < 500) effects.possible--;
      this.#stats.record(
        performance.now() - startedAt,
        failed || reply.status === 429 ? reply.status : undefined,
      );
      this.breaker?.record(probe, !failed);
      // Our own backend's 429, like one for a caller's own credentials, must not shut out everybody else.
      if (reply.status === 429 && !this.config.transparent && !request.personal) this.quota.heed(reply);
      if (Buffer.isBuffer(reply.body) || reply.body.closed) this.#release();
      else reply.body.once('close', () => this.#release());
      return reply;
    } catch (cause) {
      const error = transportFailure(`The upstream "${this.config.name}"`, cause);
      if (effects && neverSent(cause)) effects.possible--;
      const had = startedAt === undefined ? 0 : performance.now() - startedAt;
      // Time spent in the queue or on earlier steps was never the upstream's to use.
      const hadItsChance = error.code !== 'upstream_timeout' || had >= deadline.total / 2;
      const blamed = startedAt !== undefined && error.status >= 500 && hadItsChance;
      if (blamed) this.#stats.record(performance.now() - (startedAt ?? 0), error.code);
      this.breaker?.record(probe, blamed ? false : undefined);
      this.#release();
      throw error;
    }
  }

  #dispatch({ method, path, headers, body, websocket }: UpstreamRequest, deadline: Deadline): Promise<Reply> {
    const { origin, ca } = this.config;
    // undici's own timers tick about once a second, so the deadline and idle timeout replace them.
    this.#pool ??= new Pool(origin, {
      headersTimeout: 0,
      bodyTimeout: 0,
      keepAliveMaxTimeout: 60_000,
      connect: ca ? { ca } : {},
    });
    const upgrade = websocket ? 'websocket' : null;
    return exchange(this.#pool, { method, path, headers, body: body ?? null, upgrade }, deadline);
  }

  #release(): void {
    this.#active--;
    this.slots?.release();
    this.#closeIfDone();
  }

  #closeIfDone(): void {
    if (!this.#retired || this.#active > 0) return;
    this.#pool?.destroy(() => {});
    this.#pool = undefined;
  }
}
