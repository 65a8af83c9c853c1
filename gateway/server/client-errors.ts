import { randomUUID } from 'node:crypto';
import { STATUS_CODES } from 'node:http';
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { codeOf, GatewayError } from '../core/errors.ts';
import { problemReply } from '../core/problem.ts';
import { isReplying } from '../transport/pipelining.ts';

const LINGER = 1000;

/** Answers a request that Node could not parse, in the gateway's own error format. */
export function refuseUnparsed(cause: Error, socket: Duplex, maxUrl: number): void {
  if (socket.writableEnded) return;
  const hasSentNothing = socket instanceof Socket && socket.bytesRead === 0;
  // Do not write an error into the middle of a reply, which would corrupt it.
  if (!socket.writable || isReplying(socket) || hasSentNothing) {
    socket.destroy();
    return;
  }
  const { status, headers, body } = problemReply(classify(cause, maxUrl), randomUUID());
  const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
  const length = Buffer.byteLength(String(body));
  socket.end(
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${lines.join('')}content-length: ${length}\r\nconnection: close\r\n\r\n${body}`,
  );
  setTimeout(() => socket.destroy(), LINGER).unref();
}

function classify(cause: Error, maxUrl: number): GatewayError {
  const code = codeOf(cause);
  if (code === 'ERR_HTTP_REQUEST_TIMEOUT')
    return new GatewayError('request_timeout', 'The headers did not arrive in time.');
  if (code !== 'HPE_HEADER_OVERFLOW')
    return new GatewayError('invalid_request', 'The request is not valid HTTP.');
  const packet = 'rawPacket' in cause && Buffer.isBuffer(cause.rawPacket) ? cause.rawPacket : undefined;
  return packet?.subarray(0, maxUrl).includes('\n')
    ? new GatewayError('headers_too_large', "The request's headers are too large; see limits.headers.")
    : new GatewayError('url_too_long', `The URL is over ${maxUrl} bytes long.`);
}
