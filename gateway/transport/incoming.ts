import type { IncomingMessage, ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import type { ReadableStream as NodeReadableStream } from 'node:stream/web';
import type { Incoming } from '../core/call.ts';
import { PEER_HEADER, stampedPeer } from './peer-stamp.ts';

export interface NodeRequestOptions {
  /** The server has left it to us to send `100 Continue`. */
  awaitsContinue?: boolean;
  /** The server has handed over the socket for an upgrade. */
  websocket?: boolean;
}

export function declaresBody(headers: IncomingMessage['headers']): boolean {
  return headers['transfer-encoding'] !== undefined || Number(headers['content-length'] ?? 0) > 0;
}

export function fromNode(
  req: IncomingMessage,
  res: ServerResponse | undefined,
  options?: NodeRequestOptions,
): Incoming {
  const { headers, socket } = req;
  const websocket = options?.websocket ?? false;
  const openBody = () => {
    if (req.readableEnded) {
      throw new Error(
        'The request body was already read. In a Next API route, set `api.bodyParser` to false.',
      );
    }
    if (options?.awaitsContinue) res?.writeContinue();
    return req;
  };
  return {
    method: req.method ?? 'GET',
    url: req.url ?? '/',
    headers,
    // Empty, not absent, when the client has already gone: absent would mean that a host hides it.
    peer: socket.remoteAddress ?? '',
    encrypted: 'encrypted' in socket,
    websocket,
    openBody: declaresBody(headers) && !websocket ? openBody : undefined,
  };
}

export function fromWeb(request: Request): Incoming {
  const { protocol, host, pathname, search } = new URL(request.url);
  return {
    method: request.method,
    url: pathname + search,
    headers: { host, ...Object.fromEntries(request.headers) },
    peer: stampedPeer(request.headers.get(PEER_HEADER)),
    encrypted: protocol === 'https:',
    websocket: false,
    openBody: bodyOpener(request),
  };
}

export function bodyOpener(request: Request): Incoming['openBody'] {
  const { body } = request;
  if (!body || request.headers.get('content-length') === '0') return undefined;
  return () => {
    if (request.bodyUsed) {
      throw new Error(
        'The request body was already read. Call gateway.fetch before whatever reads it, or give that a clone of the request.',
      );
    }
    // The DOM's and Node's declarations of ReadableStream differ, but describe the same class.
    return Readable.fromWeb(body as NodeReadableStream);
  };
}
