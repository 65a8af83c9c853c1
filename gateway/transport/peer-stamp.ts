import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { processWide } from '../core/process-wide.ts';

/**
 * The header that carries the socket's address through Next, since the Fetch API hides the socket. The value
 * is signed with a key that never leaves the process, so a caller cannot forge it, and a leaked one is valid
 * only for its own address.
 */
export const PEER_HEADER = 'x-postern-peer';

export function stampFor(peer: string): string {
  const key = processWide('peer-key', () => randomBytes(32));
  return `${peer} ${createHmac('sha256', key).update(peer).digest('base64url')}`;
}

export function stampPeer(req: IncomingMessage): void {
  req.headers[PEER_HEADER] = stampFor(req.socket.remoteAddress ?? '');
}

export function stampedPeer(stamp: string | null): string | undefined {
  if (!stamp) return undefined;
  const peer = stamp.slice(0, Math.max(0, stamp.indexOf(' ')));
  const [sent, right] = [Buffer.from(stamp), Buffer.from(stampFor(peer))];
  return sent.length === right.length && timingSafeEqual(sent, right) ? peer : undefined;
}
