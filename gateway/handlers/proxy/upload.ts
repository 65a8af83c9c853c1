import { finished, Readable } from 'node:stream';
import { readAhead, readRequestBody, requestStalled, requestTooLarge } from '../../core/body.ts';
import type { Call } from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import { ABANDONED, type Deadline } from '../../core/deadline.ts';
import { GatewayError, isGatewayError } from '../../core/errors.ts';

const SMALL = 64 * 1024;
const PATIENCE = 20;
const KEPT_FOR_A_FALLBACK = 1024 * 1024;

/**
 * The caller's body: whole if it is small and already here, so that it can be sent again; else a stream. For
 * the sake of a fallback, a larger or slower one is waited for too.
 */
export async function openUpload(
  call: Call,
  route: RouteConfig,
  hasFallback: boolean,
): Promise<Buffer | Readable | undefined> {
  const length = Number(call.headers['content-length']);
  if (hasFallback && length <= KEPT_FOR_A_FALLBACK) return readRequestBody(call, route.body.maxSize);
  const source = call.incoming.openBody?.();
  if (!source) return undefined;
  const body =
    length <= SMALL
      ? await readAhead(source, SMALL, PATIENCE).catch((error) => Promise.reject(failureOf(error)))
      : source;
  return Buffer.isBuffer(body) ? body : metered(body, route, call.deadline);
}

/**
 * Passes the body on under its size limit and idle timeout, with the deadline stopped meanwhile. A failure
 * breaks the upstream connection, so that the body never looks complete, but leaves the caller's open for
 * the error.
 */
function metered(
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
    highWaterMark: SMALL,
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
