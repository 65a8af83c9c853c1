import { randomBytes } from 'node:crypto';
import type { Connection } from './connection.ts';

/**
 * A stored value starts with this many random bytes, so that a reader can tell if it was replaced during the
 * read.
 */
export const STAMP_LENGTH = 8;
const PIECE = 512 * 1024;

export const stamped = (value: Buffer): Buffer => Buffer.concat([randomBytes(STAMP_LENGTH), value]);

/** Reads a large value in pieces, since Redis blocks all other clients while it copies a value. */
export async function readInPieces(connection: Connection, key: string): Promise<Buffer | undefined> {
  async function read(start: number, length: number): Promise<Buffer> {
    const piece = await connection.call('getrange', [key, start, start + length - 1]);
    return Buffer.isBuffer(piece) ? piece : Buffer.alloc(0);
  }
  const first = await read(0, PIECE);
  if (first.length < PIECE) return first.length > 0 ? first : undefined;
  const pieces = [first];
  while (pieces.at(-1)?.length === PIECE) pieces.push(await read(pieces.length * PIECE, PIECE));
  const unchanged = (await read(0, STAMP_LENGTH)).equals(first.subarray(0, STAMP_LENGTH));
  return unchanged ? Buffer.concat(pieces) : undefined;
}
