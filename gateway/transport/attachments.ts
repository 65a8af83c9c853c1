import type { IncomingMessage } from 'node:http';
import { Server, Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { remembered } from '../core/remembered.ts';
import type { Attachment } from '../public/hosts.ts';
import { contain } from './boundary.ts';
import { fromNode } from './incoming.ts';
import { answerNode } from './node-mount.ts';
import { isGatewaysRequest, type Mounted } from './ownership.ts';
import { isReplying } from './pipelining.ts';
import { adopt, declineUpgrade, isWebSocketHandshake, responseOn } from './upgrades.ts';

/** How long the host's own listeners may leave an upgrade without an answer, in milliseconds. */
export const UNANSWERED_TIMEOUT = 60_000;

/** One gateway on one server, with the WebSockets that it has taken there. */
interface Taker {
  gateway: Mounted;
  sockets: Set<Socket>;
}

/** The gateways on a server share one listener, so that none takes another for the host's, and only one answers. */
interface Listening {
  takers: Set<Taker>;
  stop(): void;
}

const listenings = new WeakMap<Server, Listening>();

/** The hosts' servers on which one gateway takes WebSocket handshakes. Ordinary requests stay with the host. */
export class Attachments {
  readonly #gateway: Mounted;
  readonly #attached = new Map<Server, Attachment>();

  constructor(gateway: Mounted) {
    this.#gateway = gateway;
  }

  add(server: Server): Attachment {
    if (!(server instanceof Server))
      throw new TypeError('gateway.attach takes a Node server, such as the one that app.listen() gives.');
    return remembered(this.#attached, server, () => this.#attach(server));
  }

  close(): void {
    for (const attachment of this.#attached.values()) attachment.close();
  }

  #attach(server: Server): Attachment {
    const taker: Taker = { gateway: this.#gateway, sockets: new Set() };
    const { takers, stop } = listenings.get(server) ?? listen(server);
    takers.add(taker);
    const close = () => {
      if (!takers.delete(taker)) return;
      this.#attached.delete(server);
      if (takers.size === 0) stop();
      // A server that is closing waits for its upgraded sockets, which would never end by themselves.
      for (const socket of taker.sockets) socket.destroy();
    };
    return { close };
  }
}

function listen(server: Server): Listening {
  const takers = new Set<Taker>();
  const listener = (req: IncomingMessage, socket: Duplex, head: Buffer) => {
    const [first] = takers;
    if (first) contain(first.gateway.log, socket, () => dispatch(server, takers, req, socket, head));
  };
  server.on('upgrade', listener);
  narrowUpgrades(server, () => takers.size > 0 && server.listenerCount('upgrade') === 1);
  const stop = () => {
    server.off('upgrade', listener);
    listenings.delete(server);
  };
  const listening = { takers, stop };
  listenings.set(server, listening);
  return listening;
}

function dispatch(
  server: Server,
  takers: Set<Taker>,
  req: IncomingMessage,
  socket: Duplex,
  head: Buffer,
): unknown {
  const owner = ownerOf(req, takers);
  const hostListens = server.listenerCount('upgrade') > 1;
  if (hostListens && !owner) return leaveToHost(socket);

  // An upgrade that is pipelined behind a request would take the socket from under that one's reply.
  if (!(socket instanceof Socket) || isReplying(socket)) return socket.destroy();
  if (head.length > 0) socket.unshift(head);
  const isTaken = isWebSocketHandshake(req) && owner?.transaction.endpoint.pipeline?.traits.upgrades;
  // Without this listener, Node would have handed the host an ordinary request.
  if (!isTaken) return declineUpgrade(server, req, socket);
  return answerNode(owner.transaction, responseOn(req, adopt(socket, owner.sockets)));
}

/** The first gateway to have been attached that has the request's path. */
function ownerOf(req: IncomingMessage, takers: Set<Taker>) {
  for (const { gateway, sockets } of takers) {
    const transaction = gateway.open(fromNode(req, undefined, { websocket: true }));
    if (isGatewaysRequest(gateway, transaction)) return { transaction, sockets };
  }
  return undefined;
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
