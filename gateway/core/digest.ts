import { createHash } from 'node:crypto';

/** 128 bits of SHA-256 in hex: a name for content that neither reveals it nor collides. */
export function digest(content: string | Buffer): string {
  return createHash('sha256').update(content).digest().toString('hex', 0, 16);
}
