import { isUtf8 } from 'node:buffer';
import { brotliDecompressSync, constants, unzipSync } from 'node:zlib';
import { EMPTY, readAhead } from '../core/body.ts';
import type { HeaderMap, Reply } from '../core/call.ts';
import type { Data } from '../core/json.ts';
import { parseJson } from '../core/parse-json.ts';
import { header } from '../http/headers.ts';

/** The most of a body that is looked at. */
export const LARGEST_BODY = 1024 * 1024;
/** How long a reply is held up for its body, in milliseconds. */
const PATIENCE = 250;
const DEEPEST_JSON = 200;

export interface Peeked {
  /** Stands in for the reply that was looked at, with nothing taken from its body. */
  reply: Reply;
  bytes: Buffer;
  isWhole: boolean;
}

/** Looks at as much of a reply's body as arrives promptly. */
export async function peek(reply: Reply): Promise<Peeked> {
  if (Buffer.isBuffer(reply.body)) return { reply, bytes: reply.body, isWhole: true };
  // Whoever reads a broken stream finds the error on it.
  const body = await readAhead(reply.body, LARGEST_BODY, PATIENCE).catch(() => undefined);
  if (!body) return { reply, bytes: EMPTY, isWhole: false };
  if (Buffer.isBuffer(body)) return { reply: { ...reply, body }, bytes: body, isWhole: true };
  const bytes: Buffer = body.read() ?? EMPTY;
  if (bytes.length > 0) body.unshift(bytes);
  return { reply, bytes, isWhole: false };
}

/** A body as a value if it is JSON, and otherwise as text. Nothing if it is neither, or is empty. */
export function contentOf(bytes: Buffer, headers: HeaderMap = {}): Data | undefined {
  const plain = decompressed(bytes, header(headers, 'content-encoding'))?.subarray(0, LARGEST_BODY);
  if (!plain || plain.length === 0) return undefined;
  try {
    return parseJson(plain, DEEPEST_JSON);
  } catch {
    const isBinary = plain.includes(0) && !isUtf8(plain);
    return isBinary ? undefined : plain.toString();
  }
}

function decompressed(bytes: Buffer, coding = 'identity'): Buffer | undefined {
  const maxOutputLength = LARGEST_BODY;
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
