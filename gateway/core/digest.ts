import { createHash } from 'node:crypto';

/** The first 128 bits of SHA-256, in hex. It identifies content without revealing it. */
export function digest(content: string | Buffer): string {
  return createHash('sha256').update(content).digest().toString('hex', 0, 16);
}
