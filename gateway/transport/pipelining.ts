import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { inThisContext } from '../core/async-context.ts';

const MAX_WAITING = 256;
const waiting = new WeakMap<Socket, number>();

/**
 * Delays a pipelined request until the earlier replies are sent, and closes a connection that gets too far
 * ahead. Node hands over all pipelined requests at once, so one connection could otherwise start any amount
 * of work.
 */
export function afterEarlierReplies(res: ServerResponse, start: () => void): void {
  const { socket } = res.req;
  const count = (change: number) => waiting.set(socket, (waiting.get(socket) ?? 0) + change);
  if (waiting.get(socket) === MAX_WAITING) {
    socket.destroy();
    return;
  }
  count(1);
  // Bind `start` to this request's async context, since the `socket` event comes in the previous request's.
  const startInOwnContext = inThisContext(start);
  res.once('socket', () => {
    count(-1);
    process.nextTick(startInOwnContext);
  });
}

/**
 * Whether a reply is under way or pending on this connection. Node keeps that in the private `_httpMessage`.
 */
export function isReplying(socket: Duplex): boolean {
  return '_httpMessage' in socket && Boolean(socket._httpMessage);
}
