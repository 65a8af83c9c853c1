import { type IncomingMessage, ServerResponse } from 'node:http';
import type { Server, Socket } from 'node:net';
import { Server as TlsServer } from 'node:tls';
import { declaresBody } from './incoming.ts';

/** Node keeps this many of a request's headers, unless the server's `maxHeadersCount` says otherwise. */
const DEFAULT_MAX_HEADERS = 1000;

export function isWebSocketHandshake({ method, headers }: IncomingMessage): boolean {
  return method === 'GET' && headers.upgrade?.toLowerCase() === 'websocket' && !declaresBody(headers);
}

/**
 * Takes charge of an upgraded socket, which Node's server no longer manages. It stays in `open` until it
 * closes.
 */
export function adopt(socket: Socket, open: Set<Socket>): Socket {
  open.add(socket);
  socket.on('error', () => {});
  socket.once('close', () => open.delete(socket));
  return socket.setTimeout(0);
}

/** Makes a response on an upgraded socket, with which to refuse or relay the handshake. */
export function responseOn(req: IncomingMessage, socket: Socket): ServerResponse {
  const res = new ServerResponse(req);
  res.shouldKeepAlive = false;
  res.assignSocket(socket);
  socket.on('drain', () => res.emit('drain'));
  return res.once('finish', () => res.socket?.destroySoon());
}

/**
 * Makes the server handle a request that offers an upgrade, such as `h2c`, like any other. Node has stopped
 * parsing by now, so the request is fed to the server again without its `Upgrade` header.
 */
export function declineUpgrade(
  server: Server & { maxHeadersCount?: number | null },
  req: IncomingMessage,
  socket: Socket,
): void {
  const { rawHeaders } = req;
  const maxHeaders = server.maxHeadersCount ?? DEFAULT_MAX_HEADERS;
  // At the limit Node may have dropped a `Content-Length`, and the body would then be read as another
  // request.
  if (maxHeaders > 0 && rawHeaders.length >= 2 * maxHeaders) {
    socket.destroy();
    return;
  }
  const lines = [`${req.method} ${req.url} HTTP/${req.httpVersion}`];
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = rawHeaders[index];
    if (name?.toLowerCase() !== 'upgrade') lines.push(`${name}: ${rawHeaders[index + 1]}`);
  }
  socket.unshift(Buffer.from(`${lines.join('\r\n')}\r\n\r\n`, 'latin1'));
  server.emit(server instanceof TlsServer ? 'secureConnection' : 'connection', socket);
}
