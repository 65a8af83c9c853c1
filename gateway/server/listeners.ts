import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { batched } from '../core/batching.ts';
import { processWide } from '../core/process-wide.ts';
import type { Gateway } from '../gateway.ts';
import type { Transaction } from '../runtime/transaction.ts';
import { fromNode, type NodeRequestOptions } from '../transport/incoming.ts';
import { answerNode } from '../transport/node-mount.ts';
import { stampPeer } from '../transport/peer-stamp.ts';
import { inTurn, isReplying } from './pipelining.ts';
import { declineUpgrade, isWebSocketHandshake, responseOn } from './upgrades.ts';

/** A web app behind the gateway, which gets every request that is not the gateway's. */
export interface App {
  /** Whether the app has a route of its own at this path. */
  owns(path: string): boolean;
  /** Whether a path that no route serves is still the gateway's to refuse. */
  declines?(path: string): boolean;
  request(req: IncomingMessage, res: ServerResponse): void;
  /** Says whether it took the socket. `isRouted` tells that the gateway has a route there. */
  upgrade(req: IncomingMessage, socket: Duplex, isRouted: boolean): boolean;
}

/** The servers that the gateway already listens on. */
export const servedServers = () => processWide('servers', () => new WeakSet<Server>());

/** Has the gateway answer on a server, ahead of `app`. Gives the sockets that have been upgraded. */
export function listenOn(server: Server, gateway: Gateway, app: App | undefined): Set<Socket> {
  const own = { keepAlive: server.keepAliveTimeout };
  const upgraded = new Set<Socket>();
  const isRouted = ({ matched, endpoint }: Transaction) => matched && !endpoint.pipeline?.traits.isLocal;

  const onRequest = (req: IncomingMessage, res: ServerResponse, how?: NodeRequestOptions): void => {
    if (res.socket) batched(() => dispatch(req, res, how));
    else inTurn(res, () => dispatch(req, res, how));
  };

  const dispatch = (req: IncomingMessage, res: ServerResponse, how?: NodeRequestOptions) => {
    if (gateway.draining) res.shouldKeepAlive = false;
    const transaction = gateway.begin(fromNode(req, res, how));
    const { path } = transaction.call;
    if (!app || (isRouted(transaction) ? !app.owns(path) : app.declines?.(path)))
      return answerNode(transaction, res, own);
    if (how?.awaitsContinue) res.writeContinue();
    stampPeer(req);
    app.request(req, res);
  };

  const onUpgrade = (req: IncomingMessage, socket: Duplex, head: Buffer) => {
    // An upgrade that is pipelined behind a request would take the socket from under that one's reply.
    if (!(socket instanceof Socket) || isReplying(socket)) return socket.destroy();
    if (head.length > 0) socket.unshift(head);
    if (!isWebSocketHandshake(req)) return declineUpgrade(server, req, socket);
    upgraded.add(socket);
    socket.on('error', () => {}).once('close', () => upgraded.delete(socket));
    socket.setTimeout(0);
    const transaction = gateway.begin(fromNode(req, undefined, { websocket: true }));
    if (!app?.upgrade(req, socket, isRouted(transaction))) answerNode(transaction, responseOn(req, socket));
  };

  servedServers().add(server);
  // Newer Nodes ask, and Node 26 would otherwise keep the body of a declined upgrade from us.
  Object.assign(server, { shouldUpgradeCallback: isWebSocketHandshake });
  server
    .on('request', onRequest)
    .on('checkContinue', (req, res) => onRequest(req, res, { awaitsContinue: true }))
    .on('upgrade', onUpgrade);
  return upgraded;
}
