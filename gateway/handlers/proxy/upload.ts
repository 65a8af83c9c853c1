import { finished, Readable } from 'node:stream';
import { readAhead, readRequestBody, requestStalled, requestTooLarge } from '../../core/body.ts';
import type { Call } from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import { ABANDONED, type Deadline } from '../../core/deadline.ts';
import { GatewayError, isGatewayError } from '../../core/errors.ts';

const SMALL_BODY = 64 * 1024;
/** How long to wait for the rest of a small body before streaming it, in milliseconds. */
const READ_AHEAD_WAIT = 20;
const MAX_BUFFERED_FOR_FALLBACK = 1024 * 1024;

/**
 * Opens the caller's body. A small one that has already arrived is buffered, so that it can be sent again, and
 * any other is streamed. A route with a fallback also buffers larger and slower bodies.
 */
export async function openUpload(
  call: Call,
  route: RouteConfig,
  hasFallback: boolean,
): Promise<Buffer | Readable | undefined> {
  const length = Number(call.headers['content-length']);
  if (hasFallback && length <= MAX_BUFFERED_FOR_FALLBACK) return readRequestBody(call, route.body.maxSize);
  const source = call.incoming.openBody?.();
  if (!source) return undefined;
  const body =
    length <= SMALL_BODY
      ? await readAhead(source, SMALL_BODY, READ_AHEAD_WAIT).catch((error) =>
          Promise.reject(failureOf(error)),
        )
      : source;
  return Buffer.isBuffer(body) ? body : limitedUpload(body, route, call.deadline);
}

/**
 * Passes the body on under its size limit and idle timeout, with the deadline stopped meanwhile. A failure
 * breaks the upstream connection, so that the body never looks complete, but leaves the caller's open for
 * the error.
 */
function limitedUpload(
  source: Readable,
  { body: { maxSize }, idleTimeout }: RouteConfig,
  deadline: Deadline,
): Readable {
  let size = 0;
  let idle: NodeJS.Timeout | undefined;
  const onData = (chunk: Buffer) => {
    size += chunk.length;
    idle?.refresh();
    if (size > maxSize) upload.destroy(requestTooLarge(maxSize));
    else if (!upload.push(chunk)) source.pause();
  };
  const onIdle = () => {
    const notReading = new GatewayError('upstream_timeout', 'The upstream stopped reading the request body.');
    upload.destroy(source.isPaused() ? notReading : requestStalled());
  };
  const start = () => {
    deadline.pause();
    idle = setTimeout(onIdle, idleTimeout);
    source.on('data', onData);
    finished(source, { writable: false }, (error) =>
      error ? upload.destroy(failureOf(error)) : upload.push(null),
    );
  };
  const upload: Readable = new Readable({
    highWaterMark: SMALL_BODY,
    read() {
      if (!idle) start();
      source.resume();
    },
    destroy(error, done) {
      clearTimeout(idle);
      deadline.resume();
      source.off('data', onData);
      done(error);
    },
  });
  return upload.on('error', () => {});
}

/** A mount can refuse a body. Any other failure of it means that the caller left. */
function failureOf(error: unknown): GatewayError {
  return isGatewayError(error) ? error : ABANDONED;
}
