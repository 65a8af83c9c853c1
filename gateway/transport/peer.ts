import { Server } from 'node:net';

/** As much of a socket as tells who is at its other end. */
interface PeerSocket {
  remoteAddress?: string | undefined;
}

/**
 * A socket's address for `Incoming.peer`. It is absent on a Unix socket, where only a local proxy can connect. It
 * is empty for a client that has already gone, who must not be taken for such a proxy.
 */
export function peerOf(socket: PeerSocket): string | undefined {
  return socket.remoteAddress ?? (isUnixSocket(socket) ? undefined : '');
}

function isUnixSocket(socket: PeerSocket): boolean {
  return 'server' in socket && socket.server instanceof Server && typeof socket.server.address() === 'string';
}
