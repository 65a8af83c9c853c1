import type { IncomingMessage, ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import type { ReadableStream as NodeReadableStream } from 'node:stream/web';
import type { HeaderMap, Incoming } from '../core/call.ts';
import { runsInNext } from '../core/host.ts';
import { header, without } from '../http/headers.ts';
import { peerOf } from './peer.ts';
import { PEER_HEADER, stampedPeer } from './peer-stamp.ts';

export interface NodeRequestOptions {
  /** Set if the server has left it to the gateway to send `100 Continue`. */
  awaitsContinue?: boolean;
  /** Set if the server has handed over the socket for an upgrade. */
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
  const isHttp2 = req.httpVersionMajor === 2;
  const hasBody = isHttp2 ? hasHttp2Body(req) : declaresBody(headers);
  const openBody = () => {
    if (isRead(req)) throw new Error(`The request body was already read. ${adviceOnReadBody(req)}`);
    if (options?.awaitsContinue) res?.writeContinue();
    return req;
  };
  return {
    method: req.method ?? 'GET',
    url: req.url ?? '/',
    headers: isHttp2 ? asHttp1(headers) : headers,
    peer: peerOf(socket),
    encrypted: 'encrypted' in socket,
    websocket,
    openBody: hasBody && !websocket ? openBody : undefined,
  };
}

/**
 * Whether the host has read the body, or is reading it: its `data` listener would consume it while a guard
 * waits.
 */
function isRead(req: IncomingMessage): boolean {
  return req.readableEnded || (req.readableDidRead && req.readableFlowing === true);
}

function adviceOnReadBody(req: IncomingMessage): string {
  if (runsInNext()) return 'In a Next API route, set `api.bodyParser` to false.';
  if ('originalUrl' in req)
    return 'Put app.use(gateway.handle) before express.json() and any other body parser.';
  return 'Call gateway.handle before whatever reads it. In Fastify, that is in an onRequest hook.';
}

/**
 * Converts HTTP/2's pseudo-headers, such as `:authority`, to HTTP/1's form. Vite speaks HTTP/2 once it has a
 * certificate.
 */
function asHttp1(headers: HeaderMap): HeaderMap {
  return { host: header(headers, ':authority'), ...without(headers, (name) => name.startsWith(':')) };
}

/** Whether an HTTP/2 request has a body, which no header needs to announce. */
function hasHttp2Body(req: IncomingMessage): boolean {
  const endsAfterHeaders = 'stream' in req && Object(req.stream).endAfterHeaders;
  return !endsAfterHeaders && req.headers['content-length'] !== '0';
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
    if (request.bodyUsed || body.locked) {
      const entry = runsInNext() ? "the gateway's handler" : 'gateway.fetch';
      throw new Error(
        `The request body was already read. Call ${entry} before whatever reads it, or give that a clone of the request.`,
      );
    }
    // The DOM's and Node's declarations of ReadableStream differ, but describe the same class.
    return Readable.fromWeb(body as NodeReadableStream);
  };
}
