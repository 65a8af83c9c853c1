import { Server } from 'node:net';

/** The part of a socket that tells the peer's address. */
interface PeerSocket {
  remoteAddress?: string | undefined;
}

/**
 * A socket's address for `Incoming.peer`. It is undefined on a Unix socket, where only a local proxy can
 * connect. It is empty for a client that has already gone, so that such a client is not mistaken for a proxy.
 */
export function peerOf(socket: PeerSocket): string | undefined {
  return socket.remoteAddress ?? (isUnixSocket(socket) ? undefined : '');
}

function isUnixSocket(socket: PeerSocket): boolean {
  return 'server' in socket && socket.server instanceof Server && typeof socket.server.address() === 'string';
}
