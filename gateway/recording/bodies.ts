import { isUtf8 } from 'node:buffer';
import { brotliDecompressSync, constants, unzipSync } from 'node:zlib';
import { EMPTY, readAhead } from '../core/body.ts';
import type { HeaderMap, Reply } from '../core/call.ts';
import type { Data } from '../core/json.ts';
import { parseJson } from '../core/parse-json.ts';
import { header } from '../http/headers.ts';

/** How many bytes of a body are inspected. */
export const MAX_BODY_SIZE = 1024 * 1024;
/** How long a reply is held up for its body, in milliseconds. */
const PEEK_TIMEOUT = 250;
const DEEPEST_JSON = 200;

export interface Peeked {
  /** The reply to use in place of the original. Its body is still complete. */
  reply: Reply;
  bytes: Buffer;
  isWhole: boolean;
}

/** Reads as much of a reply's body as arrives within the timeout, without consuming it. */
export async function peek(reply: Reply): Promise<Peeked> {
  if (Buffer.isBuffer(reply.body)) return { reply, bytes: reply.body, isWhole: true };
  // Whoever reads a broken stream finds the error on it.
  const body = await readAhead(reply.body, MAX_BODY_SIZE, PEEK_TIMEOUT).catch(() => undefined);
  if (!body) return { reply, bytes: EMPTY, isWhole: false };
  if (Buffer.isBuffer(body)) return { reply: { ...reply, body }, bytes: body, isWhole: true };
  const bytes: Buffer = body.read() ?? EMPTY;
  if (bytes.length > 0) body.unshift(bytes);
  return { reply, bytes, isWhole: false };
}

/** Decodes a body as JSON, or else as text. Returns undefined for an empty or binary body. */
export function contentOf(bytes: Buffer, headers: HeaderMap = {}): Data | undefined {
  const plain = decompressed(bytes, header(headers, 'content-encoding'))?.subarray(0, MAX_BODY_SIZE);
  if (!plain || plain.length === 0) return undefined;
  try {
    return parseJson(plain, DEEPEST_JSON);
  } catch {
    const isBinary = plain.includes(0) && !isUtf8(plain);
    return isBinary ? undefined : plain.toString();
  }
}

function decompressed(bytes: Buffer, coding = 'identity'): Buffer | undefined {
  const maxOutputLength = MAX_BODY_SIZE;
  try {
    if (coding === 'identity') return bytes;
    // With these flags, the first part of a body gives the first part of its text.
    if (coding === 'br')
      return brotliDecompressSync(bytes, { maxOutputLength, finishFlush: constants.BROTLI_OPERATION_FLUSH });
    return unzipSync(bytes, { maxOutputLength, finishFlush: constants.Z_SYNC_FLUSH });
  } catch {
    return undefined;
  }
}
