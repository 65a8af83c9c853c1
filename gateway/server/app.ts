import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import type { Transaction } from '../runtime/transaction.ts';

/** A web app behind the gateway, which gets every request that is not the gateway's. */
export interface App {
  /** Whether the app must get a request for this path, although the gateway has a route there. */
  owns(path: string): boolean;
  /** Whether the app only runs its middleware for this path, and hands back the requests that pass. */
  screens?(path: string): boolean;
  /** Whether the gateway answers at this path even if it has no route there, in which case it sends a 404. */
  leavesToGateway?(path: string): boolean;
  /** @deprecated Another name for `leavesToGateway`. */
  declines?(path: string): boolean;
  /** Handles a request. If this throws or rejects, the caller gets a 500. */
  request(req: IncomingMessage, res: ServerResponse): unknown;
  /**
   * Offers the app a WebSocket handshake, and returns whether it took the socket. `isRouted` says whether the
   * gateway has a route at the path.
   */
  upgrade(req: IncomingMessage, socket: Duplex, isRouted: boolean): boolean;
}

/**
 * Decides whether a request is the app's or the gateway's. Only the path counts, so no method or header can
 * take a request around the app's guards.
 */
export function isForApp(app: App, { matched, endpoint, call }: Transaction): boolean {
  const gatewayCanAnswer = matched && !endpoint.pipeline?.traits.isLocal;
  if (gatewayCanAnswer) return app.owns(call.path);
  const isLeftToGateway = app.leavesToGateway?.(call.path) ?? app.declines?.(call.path);
  return !isLeftToGateway;
}
