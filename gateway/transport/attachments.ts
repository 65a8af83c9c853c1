import type { IncomingMessage } from 'node:http';
import { Server, Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Logger } from 'pino';
import { contain } from './boundary.ts';
import { fromNode } from './incoming.ts';
import { answerNode } from './node-mount.ts';
import { isGatewaysRequest, type Mounted } from './ownership.ts';
import { isReplying } from './pipelining.ts';
import { adopt, declineUpgrade, isWebSocketHandshake, responseOn } from './upgrades.ts';

/** How long the host's own listeners may leave an upgrade without an answer, in milliseconds. */
export const UNANSWERED_TIMEOUT = 60_000;

/** The hosts' servers on which one gateway takes WebSocket handshakes. Ordinary requests stay with the host. */
export class Attachments {
  readonly #gateway: Mounted;
  readonly #log: Logger;
  /** For each server, the way to stop listening on it. */
  readonly #servers = new Map<Server, () => void>();
  readonly #sockets = new Set<Socket>();

  constructor(gateway: Mounted, log: Logger) {
    this.#gateway = gateway;
    this.#log = log;
  }

  add(server: Server): void {
    if (!(server instanceof Server))
      throw new TypeError('gateway.attach takes a Node server, such as the one that app.listen() gives.');
    if (this.#servers.has(server)) return;
    const listener = (req: IncomingMessage, socket: Duplex, head: Buffer) =>
      contain(this.#log, socket, () => this.#dispatch(server, req, socket, head));
    server.on('upgrade', listener);
    narrowUpgrades(server, () => this.#servers.has(server) && server.listenerCount('upgrade') === 1);
    this.#servers.set(server, () => server.off('upgrade', listener));
  }

  /** A server that is closing waits for its upgraded sockets, which would never end by themselves. */
  close(): void {
    for (const detach of this.#servers.values()) detach();
    this.#servers.clear();
    for (const socket of this.#sockets) socket.destroy();
  }

  #dispatch(server: Server, req: IncomingMessage, socket: Duplex, head: Buffer): unknown {
    const transaction = this.#gateway.open(fromNode(req, undefined, { websocket: true }));
    const isOwn = isGatewaysRequest(this.#gateway, transaction);
    const hostListens = server.listenerCount('upgrade') > 1;
    if (hostListens && !isOwn) return leaveToHost(socket);

    // An upgrade that is pipelined behind a request would take the socket from under that one's reply.
    if (!(socket instanceof Socket) || isReplying(socket)) return socket.destroy();
    if (head.length > 0) socket.unshift(head);
    const isTaken = isWebSocketHandshake(req) && transaction.endpoint.pipeline?.traits.upgrades;
    // Without this listener, Node would have handed the host an ordinary request.
    if (!isTaken) return declineUpgrade(server, req, socket);
    return answerNode(transaction, responseOn(req, adopt(socket, this.#sockets)));
  }
}

/**
 * Newer Nodes ask the server which requests are upgrades, and Node 26 keeps the body of one that is then declined.
 * So while the gateway's listener is alone, only a WebSocket handshake counts.
 */
function narrowUpgrades(server: Server, isAlone: () => boolean): void {
  if (!('shouldUpgradeCallback' in server) || typeof server.shouldUpgradeCallback !== 'function') return;
  const asked = server.shouldUpgradeCallback.bind(server);
  server.shouldUpgradeCallback = (req: IncomingMessage) =>
    asked(req) && (isWebSocketHandshake(req) || !isAlone());
}

/** Some listeners refuse a path only when no other listener is there, so the socket may be left to nobody. */
function leaveToHost(socket: Duplex): void {
  if (!(socket instanceof Socket)) return;
  const { bytesWritten } = socket;
  const closeIfUnanswered = () => socket.bytesWritten === bytesWritten && socket.destroy();
  const timer = setTimeout(closeIfUnanswered, UNANSWERED_TIMEOUT).unref();
  socket.on('error', () => {}).once('close', () => clearTimeout(timer));
}
