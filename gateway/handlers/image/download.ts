import { brokenBody, discard } from '../../core/body.ts';
import type { Reply } from '../../core/call.ts';
import type { Deadline } from '../../core/deadline.ts';
import { GatewayError } from '../../core/errors.ts';
import { header } from '../../http/headers.ts';
import { noSuchImage, tooManyBytes } from './errors.ts';

/**
 * The headers for fetching an image. Some hosts refuse a request that does not ask for one as a browser does.
 */
export const IMAGE_HEADERS = { accept: 'image/webp,image/png,image/jpeg,image/svg+xml,image/*,*/*;q=0.8' };

/**
 * Yields a body's chunks at the reader's pace. Leaving the loop, or reaching the deadline, aborts the
 * download.
 */
export async function* chunksOf(body: Reply['body'], deadline: Deadline): AsyncGenerator<Buffer> {
  if (Buffer.isBuffer(body)) {
    yield body;
    return;
  }
  const stopListening = deadline.onAbort(() => discard(body));
  try {
    yield* body;
  } catch (error) {
    throw deadline.reason ?? brokenBody(error);
  } finally {
    stopListening();
    discard(body);
  }
}

/** Reads the body of a 200 reply. `admit` is awaited for each chunk, and so can pause the download. */
export async function download(
  reply: Reply,
  maxBytes: number,
  deadline: Deadline,
  admit?: (bytes: number) => Promise<void>,
): Promise<Buffer> {
  const refusal = refusalOf(reply, maxBytes);
  if (refusal) {
    discard(reply.body);
    throw refusal;
  }
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of chunksOf(reply.body, deadline)) {
    size += chunk.length;
    if (size > maxBytes) throw tooManyBytes(maxBytes);
    await admit?.(chunk.length);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

function refusalOf({ status, headers }: Reply, maxBytes: number): GatewayError | undefined {
  if (status === 404 || status === 410) return noSuchImage();
  if (status !== 200) return new GatewayError('upstream_failed', `The image's source answered ${status}.`);
  return Number(header(headers, 'content-length')) > maxBytes ? tooManyBytes(maxBytes) : undefined;
}
