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
interface AttachedGateway {
  gateway: Mounted;
  sockets: Set<Socket>;
}

/**
 * The one upgrade listener that all gateways on a server share, so that none mistakes another's for the
 * host's.
 */
interface SharedListener {
  attached: Set<AttachedGateway>;
  stop(): void;
}

const sharedListeners = new WeakMap<Server, SharedListener>();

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
    const entry: AttachedGateway = { gateway: this.#gateway, sockets: new Set() };
    const { attached, stop } = sharedListeners.get(server) ?? listen(server);
    attached.add(entry);
    const close = () => {
      if (!attached.delete(entry)) return;
      this.#attached.delete(server);
      if (attached.size === 0) stop();
      // A server that is closing waits for its upgraded sockets, which would never end by themselves.
      for (const socket of entry.sockets) socket.destroy();
    };
    return { close };
  }
}

function listen(server: Server): SharedListener {
  const attached = new Set<AttachedGateway>();
  const listener = (req: IncomingMessage, socket: Duplex, head: Buffer) => {
    const [first] = attached;
    if (first) contain(first.gateway.log, socket, () => dispatch(server, attached, req, socket, head));
  };
  server.on('upgrade', listener);
  narrowUpgrades(server, () => attached.size > 0 && server.listenerCount('upgrade') === 1);
  const stop = () => {
    server.off('upgrade', listener);
    sharedListeners.delete(server);
  };
  const shared = { attached, stop };
  sharedListeners.set(server, shared);
  return shared;
}

function dispatch(
  server: Server,
  attached: Set<AttachedGateway>,
  req: IncomingMessage,
  socket: Duplex,
  head: Buffer,
): unknown {
  const owner = ownerOf(req, attached);
  const hostListens = server.listenerCount('upgrade') > 1;
  if (hostListens && !owner) return leaveToHost(socket);

  // An upgrade that is pipelined behind a request would take over the socket during that request's reply.
  if (!(socket instanceof Socket) || isReplying(socket)) return socket.destroy();
  if (head.length > 0) socket.unshift(head);
  const isTaken = isWebSocketHandshake(req) && owner?.transaction.endpoint.pipeline?.traits.upgrades;
  // Hand any other upgrade back as an ordinary request, as Node would have done without this listener.
  if (!isTaken) return declineUpgrade(server, req, socket);
  return answerNode(owner.transaction, responseOn(req, adopt(socket, owner.sockets)));
}

/** The first attached gateway that has a route for the request's path. */
function ownerOf(req: IncomingMessage, attached: Set<AttachedGateway>) {
  for (const { gateway, sockets } of attached) {
    const transaction = gateway.open(fromNode(req, undefined, { websocket: true }));
    if (isGatewaysRequest(gateway, transaction)) return { transaction, sockets };
  }
  return undefined;
}

/**
 * While the gateway's is the only upgrade listener, makes only WebSocket handshakes count as upgrades. Newer
 * versions of Node ask the server which requests are upgrades, and Node 26 withholds the body of one that is
 * then declined.
 */
function narrowUpgrades(server: Server, isAlone: () => boolean): void {
  if (!('shouldUpgradeCallback' in server) || typeof server.shouldUpgradeCallback !== 'function') return;
  const asked = server.shouldUpgradeCallback.bind(server);
  server.shouldUpgradeCallback = (req: IncomingMessage) =>
    asked(req) && (isWebSocketHandshake(req) || !isAlone());
}

/**
 * Leaves an upgrade to the host, and closes it if nobody answers. Some listeners refuse a path only if they
 * are alone.
 */
function leaveToHost(socket: Duplex): void {
  if (!(socket instanceof Socket)) return;
  const { bytesWritten } = socket;
  const closeIfUnanswered = () => socket.bytesWritten === bytesWritten && socket.destroy();
  const timer = setTimeout(closeIfUnanswered, UNANSWERED_TIMEOUT).unref();
  socket.on('error', () => {}).once('close', () => clearTimeout(timer));
}
