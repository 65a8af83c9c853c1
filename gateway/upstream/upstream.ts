import type { HeaderMap, Reply } from '../core/call.ts';
import type { Deadline } from '../core/deadline.ts';
import { Semaphore } from '../core/semaphore.ts';
import { DECODABLE, decodeUnlessAccepted } from '../http/encoding.ts';
import type { Limiter } from '../store/types.ts';
import type { UpstreamStats } from '../telemetry/stats.ts';
import { type Attempt, chain, type Send } from './attempt.ts';
import { type Breaker, createBreaker } from './breaker.ts';
import { failingOver } from './failover.ts';
import { TargetPool } from './pool.ts';
import { queryAppender } from './query.ts';
import { queueing } from './queue.ts';
import { createQuota, type Quota } from './quota.ts';
import { retrying } from './retry.ts';
import { RetryBudget } from './retry-budget.ts';
import { type Outbound, tokenEndpointCaller } from './server-calls.ts';
import { ServiceToken } from './service-token.ts';
import type { UpstreamConfig } from './settings.ts';
import type { UpstreamRequest } from './types.ts';

/** A named upstream. Calls to it pass only the interceptors that its settings need. */
export class Upstream {
  readonly config: UpstreamConfig;
  readonly quota: Quota;
  readonly breaker: Breaker | undefined;
  readonly slots: Semaphore | undefined;
  readonly pool: TargetPool;
  readonly stats: UpstreamStats;
  /** Whether a 429 from the upstream pauses further calls. */
  readonly pauses: boolean;
  readonly #send: Send;

  constructor(config: UpstreamConfig, budgets: Limiter, stats: UpstreamStats, outbound: Outbound) {
    const { name, concurrency, credentials, breaker } = config;
    const token =
      typeof credentials === 'object'
        ? new ServiceToken(name, credentials.oauth, tokenEndpointCaller(outbound, config))
        : undefined;
    const pool = new TargetPool(config, stats, outbound);
    const retryBudget = new RetryBudget(pool.balancer);
    const crowded = `Too many calls are waiting for the upstream "${name}".`;
    this.config = config;
    this.pool = pool;
    this.stats = stats;
    // By default, a 429 from the team's own backend does not pause everybody's calls.
    this.pauses = config.pause ?? !config.transparent;
    this.quota = createQuota(config, budgets);
    this.breaker = breaker && createBreaker(name, breaker, () => !pool.balancer.hasWorkingTarget());
    this.slots = concurrency && new Semaphore(concurrency.limit, concurrency.queue, crowded);
    const refuseEarly = (attempt: Attempt) => {
      this.quota.throwIfPaused(attempt);
      this.breaker?.throwIfOpen();
    };

    this.#send = chain(
      [
        retrying(config.retries, retryBudget, () => this.breaker?.state() === 'open'),
        this.slots && queueing(this.slots, refuseEarly),
        this.pauses && this.quota.pausing,
        this.breaker?.interceptor,
        token?.interceptor,
        pool.targets.length > 1 && failingOver(pool.targets.length, retryBudget),
        // The budget comes last, so that every dial is counted, whichever interceptor asked for it.
        this.quota.spending,
      ],
      pool.send,
    );
  }

  /**
   * Sends a request. Resolves when the reply's headers arrive, whatever its status. `deadline` applies until
   * then.
   */
  send(request: UpstreamRequest, deadline: Deadline): Promise<Reply> {
    return this.#send({
      request,
      deadline,
      dials: 0,
      failedTargets: [],
      healthy: undefined,
      onTooMany: undefined,
    });
  }

  /** GETs an encoded path below the base path, with the upstream's own query and headers, and decodes it. */
  async get(path: string, headers: HeaderMap, deadline: Deadline): Promise<Reply> {
    const { config } = this;
    const request = {
      method: 'GET',
      path: queryAppender(config)(config.basePath + path, ''),
      headers: { 'user-agent': 'postern', 'accept-encoding': DECODABLE, ...headers, ...config.headers },
    };
    return decodeUnlessAccepted(await this.send(request, deadline));
  }
}
