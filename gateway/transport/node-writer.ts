import type { IncomingMessage, ServerResponse } from 'node:http';
import { Duplex, finished, type Readable } from 'node:stream';
import { inThisContext } from '../core/async-context.ts';
import { brokenBody, discard, EMPTY } from '../core/body.ts';
import type { Call, Reply } from '../core/call.ts';
import { ABANDONED } from '../core/deadline.ts';
import { GatewayError } from '../core/errors.ts';
import type { Transaction } from '../runtime/transaction.ts';
import { allowsBody, headerPairs, outgoingHeaders } from './outgoing.ts';

/** Called once, when the reply has been handed over whole or has broken off. */
export type Done = (failure?: GatewayError) => void;

const FITS_THE_SOCKET = 16 * 1024;
const LINGER = 5000;

export function writeReply(res: ServerResponse, transaction: Transaction, reply: Reply): void {
  const { call, idleTimeout } = transaction;
  const { status, body } = reply;
  const done: Done = (failure) => transaction.end(status, failure);
  if (status === 101 && body instanceof Duplex && res.socket) {
    res.socket.write(switchingHead(call, reply), 'latin1');
    tunnel(res.socket, body, idleTimeout, inThisContext(done));
    return;
  }
  res.writeHead(status, outgoingHeaders(call, reply));
  const unread = call.incoming.openBody !== undefined && !res.req.complete;
  if (call.incoming.openBody) res.once('finish', () => drain(res.req));
  if (Buffer.isBuffer(body)) {
    const isLarge = body.length > FITS_THE_SOCKET;
    if (isLarge) {
      res.setTimeout(idleTimeout, () => res.destroy());
      // Keep counting the body's memory until the client has read it.
      const release = call.buffers.keep();
      res.once('finish', release);
      onceClosed(res, release);
    }
    if (unread && !res.shouldKeepAlive && body.length > 0) {
      // Node closes this connection as soon as the reply ends, so read the rest of the request first.
      res.write(body);
      finished(drain(res.req), () => res.end());
    } else if (isLarge && call.method !== 'HEAD') {
      // End only after the write. Node treats a connection whose reply has ended as idle, and would close it
      // at shutdown.
      res.write(body, () => res.end());
    } else res.end(body);
    done();
  } else if (call.method === 'HEAD' || !allowsBody(status)) {
    discard(body);
    res.end();
    done();
  } else {
    pipeBody(body, res, idleTimeout, done);
  }
}

/**
 * Reads and drops the rest of a request, for up to `LINGER`. Closing with unread bytes would reset the
 * connection and lose the reply.
 */
function drain(req: IncomingMessage): IncomingMessage {
  if (!req.destroyed && !req.complete) {
    const timer = setTimeout(() => req.socket.destroy(), LINGER).unref();
    req.once('close', () => clearTimeout(timer));
  }
  return req.resume();
}

function pipeBody(body: Readable, res: ServerResponse, idleTimeout: number, done: Done): void {
  let failure: GatewayError | undefined;
  // Destroy the socket instead of ending the reply, so that the client can tell that the reply is incomplete.
  const breakOff = (reason: GatewayError) => {
    failure ??= reason;
    res.destroy();
  };
  const idle = setTimeout(() => breakOff(body.isPaused() ? ABANDONED : wentQuiet(idleTimeout)), idleTimeout);
  // An empty write sends the headers now. `flushHeaders` would wrongly encode non-ASCII header bytes as
  // UTF-8.
  if (body.readableLength === 0) res.write(EMPTY);
  const onData = (chunk: Buffer) => {
    idle.refresh();
    if (!res.write(chunk)) body.pause();
  };
  const onEnd = (error?: Error | null) => (error ? breakOff(brokenBody(error)) : res.end());
  const onClose = () => {
    const reason = failure ?? (res.writableEnded ? undefined : ABANDONED);
    clearTimeout(idle);
    discard(body);
    done(reason);
  };
  // Bind the listeners to this request's async context. A pooled connection emits events in the context of
  // the request that opened it.
  body.on('data', inThisContext(onData));
  res.on('drain', () => body.resume());
  body.resume();
  finished(body, { writable: false }, inThisContext(onEnd));
  onceClosed(res, inThisContext(onClose));
}

/**
 * Calls `listener` when the response closes. A pipelined one that never got the socket emits no `close`, so
 * the socket is watched too.
 */
export function onceClosed(res: ServerResponse, listener: () => void): void {
  if (res.socket) {
    res.on('close', listener);
    return;
  }
  const { socket } = res.req;
  const closed = () => {
    socket.off('close', closed);
    res.off('close', closed);
    listener();
  };
  socket.setMaxListeners(0).once('close', closed);
  res.once('close', closed);
}

function switchingHead(call: Call, reply: Reply): string {
  const lines = headerPairs(call, reply)
    .map(([name, value]) => `${name}: ${value}\r\n`)
    .join('');
  return `HTTP/1.1 101 Switching Protocols\r\nconnection: Upgrade\r\nupgrade: websocket\r\n${lines}\r\n`;
}

function tunnel(client: Duplex, upstream: Duplex, idleTimeout: number, done: Done): void {
  const idle = setTimeout(() => {
    client.destroy();
    upstream.destroy();
  }, idleTimeout);
  const join = (from: Duplex, to: Duplex) => {
    from.pipe(to);
    from.on('data', () => idle.refresh());
    // What is already written, such as a closing frame, is still delivered.
    finished(from, { writable: false }, () => to.end(() => to.destroy()));
  };
  join(client, upstream);
  join(upstream, client);
  let open = 2;
  for (const side of [client, upstream]) {
    finished(side, () => {
      if (--open > 0) return;
      clearTimeout(idle);
      done();
    });
  }
}

export function wentQuiet(idleTimeout: number): GatewayError {
  return new GatewayError('upstream_timeout', `The reply stalled for ${idleTimeout} ms.`);
}
