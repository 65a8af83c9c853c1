import type { HeaderMap, Reply } from '../core/call.ts';
import type { Deadline } from '../core/deadline.ts';
import { Semaphore } from '../core/semaphore.ts';
import { DECODABLE, decodeUnlessAccepted } from '../http/encoding.ts';
import type { Limiter } from '../store/types.ts';
import type { UpstreamStats } from '../telemetry/stats.ts';
import { chain, type Send } from './attempt.ts';
import { type Breaker, createBreaker } from './breaker.ts';
import { Connections } from './connections.ts';
import { queryAppender } from './query.ts';
import { queueing } from './queue.ts';
import { createQuota, type Quota } from './quota.ts';
import { retrying } from './retry.ts';
import { type Outbound, serverCaller } from './server-calls.ts';
import { ServiceToken } from './service-token.ts';
import type { UpstreamConfig } from './settings.ts';
import type { UpstreamRequest } from './types.ts';

/** A named upstream. It gets only the steps that its settings use. */
export class Upstream {
  readonly config: UpstreamConfig;
  readonly quota: Quota;
  readonly breaker: Breaker | undefined;
  readonly slots: Semaphore | undefined;
  readonly connections: Connections;
  readonly #send: Send;

  constructor(config: UpstreamConfig, budgets: Limiter, stats: UpstreamStats, outbound: Outbound) {
    const { name, concurrency, credentials, breaker } = config;
    const token =
      typeof credentials === 'object'
        ? new ServiceToken(name, credentials.oauth, serverCaller(outbound, config))
        : undefined;
    this.config = config;
    this.quota = createQuota(config, budgets);
    this.breaker = breaker && createBreaker(name, breaker.failures, breaker.cooldown);
    const crowded = `Too many calls are waiting for the upstream "${name}".`;
    this.slots = concurrency && new Semaphore(concurrency.limit, concurrency.queue, crowded);
    this.connections = new Connections(config, stats, outbound.egress);
    const refuseEarly = () => {
      this.quota.throwIfPaused();
      this.breaker?.throwIfOpen();
    };

    this.#send = chain(
      [
        retrying(config.retries, () => this.breaker?.state() !== 'open'),
        this.slots && queueing(this.slots, refuseEarly),
        // Our own backend's 429 must not shut out everybody else.
        !config.transparent && this.quota.pausing,
        this.breaker?.step,
        // Before the budget, since a call that is repeated with a new token is one more call.
        token?.step,
        this.quota.spending,
      ],
      this.connections.send,
    );
  }

  /** Resolves at the reply's headers, whatever its status; `deadline` governs until then. */
  send(request: UpstreamRequest, deadline: Deadline): Promise<Reply> {
    return this.#send({ request, deadline, dials: 0, healthy: undefined, onTooMany: undefined });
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
