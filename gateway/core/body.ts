import { finished, type Readable } from 'node:stream';
import type { BufferShare } from './buffers.ts';
import type { Call, Reply } from './call.ts';
import { ABANDONED, type Deadline } from './deadline.ts';
import { GatewayError, isGatewayError } from './errors.ts';

export const EMPTY = Buffer.alloc(0);

export interface ReadLimit {
  maxBytes: number;
  deadline: Deadline;
  tooLarge(): GatewayError;
  buffers?: BufferShare | undefined;
  /**
   * The announced `Content-Length`. That much memory is reserved up front, so that a refusal comes before any
   * reading.
   */
  expected?: number;
}

/** Reads an upstream's body whole, or destroys it and throws. */
export async function readBody(body: Reply['body'], limit: ReadLimit): Promise<Buffer> {
  if (Buffer.isBuffer(body)) {
    if (body.length > limit.maxBytes) throw limit.tooLarge();
    const refusal = limit.buffers?.take(body.length);
    if (refusal) throw refusal;
    return body;
  }
  try {
    return await collect(body, limit);
  } catch (error) {
    discard(body);
    throw brokenBody(error);
  }
}

export function brokenBody(cause: unknown): GatewayError {
  return isGatewayError(cause)
    ? cause
    : new GatewayError('upstream_failed', "The upstream's reply was cut short or corrupt.", { cause });
}

/** Reads the caller's whole body into `call.verified.rawBody`. Later calls return the same buffer. */
export async function readRequestBody(call: Call, maxBytes: number): Promise<Buffer> {
  const tooLarge = () => requestTooLarge(maxBytes);
  if ((call.verified.rawBody?.length ?? Number(call.headers['content-length'])) > maxBytes) throw tooLarge();
  if (call.verified.rawBody) return call.verified.rawBody;
  const stream = call.incoming.openBody?.();
  try {
    // On failure the stream is left open. Destroying it would close the socket before the error reply is
    // sent.
    const { deadline, buffers } = call;
    call.verified.rawBody = stream ? await collect(stream, { maxBytes, deadline, tooLarge, buffers }) : EMPTY;
    return call.verified.rawBody;
  } catch (error) {
    if (!isGatewayError(error)) throw ABANDONED;
    throw error.code === 'upstream_timeout' ? requestStalled() : error;
  }
}

export function requestTooLarge(maxBytes: number): GatewayError {
  return new GatewayError('too_large', `The request body is over this route's limit of ${maxBytes} bytes.`);
}

export function requestStalled(): GatewayError {
  return new GatewayError('request_timeout', 'The request body did not arrive in time.');
}

/** Destroys a body that will not be read, which aborts the upstream call that supplies it. */
export function discard(body: Reply['body']): void {
  if (!Buffer.isBuffer(body)) body.on('error', () => {}).destroy();
}

async function collect(stream: Readable, limit: ReadLimit): Promise<Buffer> {
  const { maxBytes, deadline, tooLarge, buffers, expected = 0 } = limit;
  const chunks: Buffer[] = [];
  let size = 0;
  let taken = 0;

  const makeRoom = (total: number): GatewayError | undefined => {
    if (total > maxBytes) return tooLarge();
    if (total <= taken) return undefined;
    const refusal = buffers?.take(total - taken);
    if (!refusal) taken = total;
    return refusal;
  };
  const noRoom = makeRoom(expected);
  if (noRoom) throw noRoom;

  let onData: (chunk: Buffer) => void = () => {};
  const collected = new Promise<Buffer>((resolve, reject) => {
    onData = (chunk) => {
      size += chunk.length;
      const refusal = makeRoom(size);
      if (refusal) reject(refusal);
      else chunks.push(chunk);
    };
    stream.on('data', onData).resume();
    finished(stream, { writable: false }, (error) =>
      error ? reject(error) : resolve(Buffer.concat(chunks)),
    );
  });
  try {
    return await deadline.race(collected);
  } catch (error) {
    // Release the memory now, since the request may go on without this body, as when an optional step fails.
    buffers?.giveBack(taken);
    throw error;
  } finally {
    stream.off('data', onData);
    chunks.length = 0;
  }
}

/**
 * Buffers a body if it is small and arrives within `timeout`. Otherwise returns the stream with nothing
 * consumed. A buffered body can be retried, given an ETag and compressed, but a slow one must not be delayed.
 */
export function readAhead(stream: Readable, maxBytes: number, timeout: number): Promise<Buffer | Readable> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    const stop = () => {
      clearTimeout(timer);
      stopWatching();
      stream.off('data', onData);
    };
    const giveBack = () => {
      stop();
      stream.pause();
      if (size > 0) stream.unshift(Buffer.concat(chunks));
      resolve(stream);
    };
    const onData = (chunk: Buffer) => {
      chunks.push(chunk);
      size += chunk.length;
      if (size > maxBytes) giveBack();
    };
    const timer = setTimeout(giveBack, timeout);
    const stopWatching = finished(stream, { writable: false }, (error) => {
      stop();
      if (error) reject(error);
      else resolve(Buffer.concat(chunks));
    });
    stream.on('data', onData).resume();
  });
}
