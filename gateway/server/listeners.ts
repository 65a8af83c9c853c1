import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { batched } from '../core/batching.ts';
import { GatewayError } from '../core/errors.ts';
import { processWide } from '../core/process-wide.ts';
import type { Gateway } from '../gateway.ts';
import type { Transaction } from '../runtime/transaction.ts';
import { contain } from '../transport/boundary.ts';
import { fromNode, type NodeRequestOptions } from '../transport/incoming.ts';
import { answerNode } from '../transport/node-mount.ts';
import { stampPeer } from '../transport/peer-stamp.ts';
import { afterEarlierReplies, isReplying } from '../transport/pipelining.ts';
import { adopt, declineUpgrade, isWebSocketHandshake, responseOn } from '../transport/upgrades.ts';
import { type App, isForApp } from './app.ts';
import { holdHandshake } from './screened-handshakes.ts';

/** The servers that the gateway already listens on. */
export const servedServers = () => processWide('servers', () => new WeakSet<Server>());

/** Makes the gateway answer on a server, ahead of `app`. Returns the live set of upgraded sockets. */
export function listenOn(server: Server, gateway: Gateway, app: App | undefined): Set<Socket> {
  const { log } = gateway;
  const own = { keepAlive: server.keepAliveTimeout };
  const upgraded = new Set<Socket>();

  function onRequest(req: IncomingMessage, res: ServerResponse, how?: NodeRequestOptions): void {
    const handle = () => contain(log, res, () => dispatch(req, res, how));
    const isPipelined = !res.socket;
    if (isPipelined) afterEarlierReplies(res, handle);
    else handle();
  }

  function dispatch(req: IncomingMessage, res: ServerResponse, how?: NodeRequestOptions): unknown {
    if (gateway.draining) res.shouldKeepAlive = false;
    const transaction = gateway.open(fromNode(req, res, how));
    if (!app || !isForApp(app, transaction)) return batched(() => answerNode(transaction, res, own));
    if (how?.awaitsContinue) res.writeContinue();
    return handOver(app, transaction, res);
  }

  function dispatchUpgrade(req: IncomingMessage, socket: Duplex, head: Buffer): unknown {
    // An upgrade that is pipelined behind a request would take over the socket during that request's reply.
    if (!(socket instanceof Socket) || isReplying(socket)) return socket.destroy();
    if (head.length > 0) socket.unshift(head);
    if (!isWebSocketHandshake(req)) return declineUpgrade(server, req, socket);

    const transaction = gateway.open(fromNode(req, undefined, { websocket: true }));
    if (app?.upgrade(req, socket, transaction.matched)) return adopt(socket, upgraded);
    if (!transaction.endpoint.pipeline?.traits.upgrades) return declineUpgrade(server, req, socket);
    if (!app || !isForApp(app, transaction))
      return answerNode(transaction, responseOn(req, adopt(socket, upgraded)));
    if (!app.screens?.(transaction.call.path)) return declineUpgrade(server, req, socket);
    return handOver(app, transaction, holdHandshake(gateway, req, adopt(socket, upgraded)));
  }

  servedServers().add(server);
  // Newer versions of Node call this. Without it, Node 26 would withhold the body of an upgrade that is
  // declined.
  Object.assign(server, { shouldUpgradeCallback: isWebSocketHandshake });
  server
    .on('request', onRequest)
    .on('checkContinue', (req, res) => onRequest(req, res, { awaitsContinue: true }))
    .on('upgrade', (req, socket, head) => contain(log, socket, () => dispatchUpgrade(req, socket, head)));
  return upgraded;
}

function handOver(app: App, { call }: Transaction, res: ServerResponse): unknown {
  const { req } = res;
  const { url = '/' } = req;
  if (!url.startsWith('/')) {
    const isHttpUrl = call.path.startsWith('/') && URL.canParse(url);
    if (!isHttpUrl) throw new GatewayError('invalid_request', 'The request names neither a path nor a URL.');
    // For `GET http://host/path`, give the app the same path that `isForApp` decided on.
    req.url = call.verified.search ? `${call.path}?${call.verified.search}` : call.path;
  }
  // When middleware runs, Next replaces the request's stream and drops its listeners. Without this listener,
  // a client that leaves in the middle of a body would cause an uncaught error.
  res.once('close', () => req.on('error', () => {}));
  stampPeer(req);
  return app.request(req, res);
}
