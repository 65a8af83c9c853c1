import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { inThisContext } from '../core/async-context.ts';

const MAX_WAITING = 256;
const waiting = new WeakMap<Socket, number>();

/**
 * Node hands over every pipelined request at once, so one connection could start any amount of work. Each is
 * held until the replies before it are out, and a connection that gets too far ahead is closed.
 */
export function afterEarlierReplies(res: ServerResponse, start: () => void): void {
  const { socket } = res.req;
  const count = (change: number) => waiting.set(socket, (waiting.get(socket) ?? 0) + change);
  if (waiting.get(socket) === MAX_WAITING) {
    socket.destroy();
    return;
  }
  count(1);
  // The event comes in the async context of the request before this one.
  const startInOwnContext = inThisContext(start);
  res.once('socket', () => {
    count(-1);
    process.nextTick(startInOwnContext);
  });
}

/** Whether a reply is under way on this connection, or has yet to be started. Node keeps it in this field. */
export function isReplying(socket: Duplex): boolean {
  return '_httpMessage' in socket && Boolean(socket._httpMessage);
}
