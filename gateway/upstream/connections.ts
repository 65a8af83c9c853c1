import type { LookupFunction } from 'node:net';
import type { Dispatcher } from 'undici';
import type { Reply } from '../core/call.ts';
import type { Deadline } from '../core/deadline.ts';
import { EgressProxy } from './egress.ts';
import type { EgressConfig } from './egress-settings.ts';
import { exchange } from './exchange.ts';
import { MAX_REPLY_HEADERS } from './failures.ts';
import type { UpstreamConfig } from './settings.ts';
import type { OutboundRequest } from './transport.ts';
import { Agent, buildConnector, Pool } from './undici.ts';

const DEFAULT_CONNECT_TIMEOUT = 10_000;
/**
 * How long to try each of a name's addresses. Node's default of 250 ms is less than a round trip to a distant
 * host.
 */
const TIME_FOR_EACH_ADDRESS = 2000;

export interface ConnectionOptions {
  /** The one origin that is called. Without it, each request names its own. */
  origin?: string;
  /** The certificates and key, as PEM text. */
  tls?: Pick<UpstreamConfig, 'ca' | 'cert' | 'key'>;
  lookup?: LookupFunction;
  /** Set if `lookup` is the address guard, so that it must also run when an egress proxy is used. */
  lookupGuards?: boolean;
  egress: EgressConfig | undefined;
  connectTimeout?: number | undefined;
  /** The longest that an idle connection is kept, in milliseconds. */
  keepAlive: number;
}

/** Sockets to servers, direct or through the egress proxy. Every outbound call leaves by one of these. */
export class Connections {
  readonly #dispatcher: Dispatcher;
  readonly #proxy: EgressProxy | undefined;

  constructor(options: ConnectionOptions) {
    const { origin, lookup, egress, keepAlive, connectTimeout: timeout = DEFAULT_CONNECT_TIMEOUT } = options;
    const { ca, cert, key } = options.tls ?? {};
    const autoSelectFamilyAttemptTimeout = TIME_FOR_EACH_ADDRESS;
    const direct = buildConnector({ ca, cert, key, lookup, timeout, autoSelectFamilyAttemptTimeout });
    const pooling = {
      // undici's own timers tick about once a second, so the deadline and idle timeout replace them.
      headersTimeout: 0,
      bodyTimeout: 0,
      maxHeaderSize: MAX_REPLY_HEADERS,
      ...(keepAlive > 0 ? { keepAliveMaxTimeout: keepAlive } : { pipelining: 0 }),
    };
    const guard = options.lookupGuards ? lookup : undefined;
    this.#proxy = egress?.url ? new EgressProxy(egress, { timeout, guard, pooling }) : undefined;
    const connect = this.#proxy?.tunnelling(direct) ?? direct;
    this.#dispatcher = origin
      ? new Pool(origin, { ...pooling, connect })
      : new Agent({ ...pooling, connect });
  }

  send(request: OutboundRequest, deadline: Deadline): Promise<Reply> {
    if (this.#proxy) return this.#proxy.send(request, deadline, this.#dispatcher);
    return exchange(this.#dispatcher, request, deadline);
  }

  /** Closes each connection once its reply has been read. */
  drain(): void {
    this.#dispatcher.close(() => {});
  }

  disconnect(): void {
    this.#dispatcher.destroy(() => {});
    this.#proxy?.disconnect();
  }
}
