import { lookup } from 'node:dns';
import type { LookupFunction } from 'node:net';
import type { Reply } from '../core/call.ts';
import type { Deadline } from '../core/deadline.ts';
import { type ConnectionOptions, Connections } from './connections.ts';
import type { EgressConfig } from './egress-settings.ts';
import type { UpstreamConfig } from './settings.ts';
import type { OutboundRequest, Transport } from './transport.ts';

const DEFAULT_CONNECTION_AGE = 60_000;
const KEEP_ALIVE = 60_000;
/**
 * The connect timeout for an upstream with several targets. It is short, since another target can be tried.
 */
const CONNECT_TIMEOUT_IN_A_POOL = 3000;

/**
 * The real transport to a target. It replaces its connections regularly, since a busy one would never notice
 * a DNS change.
 */
export class TargetConnections implements Transport {
  readonly #options: ConnectionOptions;
  readonly #maxAge: number;
  #current: Connections | undefined;
  #replaceAt = 0;

  constructor(origin: string, config: UpstreamConfig, egress: EgressConfig | undefined) {
    this.#maxAge = config.maxConnectionAge ?? DEFAULT_CONNECTION_AGE;
    this.#options = {
      origin,
      egress,
      tls: config,
      connectTimeout: config.origins && CONNECT_TIMEOUT_IN_A_POOL,
      lookup: rememberingLookup(),
      keepAlive: KEEP_ALIVE,
    };
  }

  send(request: OutboundRequest, deadline: Deadline): Promise<Reply> {
    const now = performance.now();
    if (!this.#current || now >= this.#replaceAt) {
      this.#current?.drain();
      this.#current = new Connections(this.#options);
      this.#replaceAt = now + this.#maxAge;
    }
    return this.#current.send(request, deadline);
  }

  disconnect(): void {
    this.#current?.disconnect();
    this.#current = undefined;
  }
}

/**
 * A DNS lookup that reuses its last answer if the resolver fails, so that replacing connections does not
 * cause an outage.
 */
function rememberingLookup(): LookupFunction {
  let last: Parameters<Parameters<LookupFunction>[2]> | undefined;
  return (hostname, options, done) =>
    lookup(hostname, options, (error, address, family) => {
      if (!error) last = [null, address, family];
      done(...(last ?? [error, address, family]));
    });
}
