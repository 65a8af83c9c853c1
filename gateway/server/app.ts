import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import type { Transaction } from '../runtime/transaction.ts';

/** A web app behind the gateway, which gets every request that is not the gateway's. */
export interface App {
  /** Whether the app must get a request for this path, although the gateway has a route there. */
  owns(path: string): boolean;
  /** Whether the app only checks requests for this path, and hands back those that pass. */
  screens?(path: string): boolean;
  /** Whether the gateway answers at this path even where it has no route, which is with a 404. */
  leavesToGateway?(path: string): boolean;
  /** @deprecated Another name for `leavesToGateway`. */
  declines?(path: string): boolean;
  /** If it throws or rejects, the caller gets a 500. */
  request(req: IncomingMessage, res: ServerResponse): unknown;
  /** Offers the app a WebSocket handshake, and says whether it took the socket. `isRouted`: the gateway knows the path. */
  upgrade(req: IncomingMessage, socket: Duplex, isRouted: boolean): boolean;
}

/**
 * The one decision on whether a request is the app's or the gateway's. It rests on the path alone, so no
 * method or header can take a request around the app's guards.
 */
export function isForApp(app: App, { matched, endpoint, call }: Transaction): boolean {
  const gatewayCanAnswer = matched && !endpoint.pipeline?.traits.isLocal;
  if (gatewayCanAnswer) return app.owns(call.path);
  const isLeftToGateway = app.leavesToGateway?.(call.path) ?? app.declines?.(call.path);
  return !isLeftToGateway;
}
