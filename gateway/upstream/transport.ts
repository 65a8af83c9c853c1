import type { Readable } from 'node:stream';
import type { HeaderMap, Reply } from '../core/call.ts';
import type { Deadline } from '../core/deadline.ts';
import type { UpstreamConfig } from './settings.ts';

/** A request as it leaves the gateway. */
export interface OutboundRequest {
  origin: string;
  method: string;
  /** Path and query in full. */
  path: string;
  headers: HeaderMap;
  body: Buffer | Readable | null;
  /** The protocol to switch to, such as `websocket`. */
  upgrade?: string | null;
}

/**
 * Carries requests to a server. Retries, budgets, balancing, probes and spans are all layered above it, so a
 * stand-in for the network implements only this.
 */
export interface Transport {
  /**
   * Resolves at the reply's headers, whatever its status. Rejects with the deadline's reason as soon as that
   * ends, and otherwise with an error whose `code` is Node's or undici's, which `failures.ts` interprets.
   */
  send(request: OutboundRequest, deadline: Deadline): Promise<Reply>;
  /** Drops the connections. It is called when no reply is being read, and a later `send` must still work. */
  disconnect(): void;
}

/** A transport that has no connections to drop. */
export type Sender = Pick<Transport, 'send'>;

/** Makes the transport to one target of an upstream. */
export type TransportFactory = (origin: string, upstream: UpstreamConfig) => Transport;
