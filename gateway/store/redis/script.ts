import { createHash } from 'node:crypto';

export interface Script {
  source: string;
  sha: string;
}

export const lua = (source: string): Script => ({
  source,
  sha: createHash('sha1').update(source).digest('hex'),
});

/** Lua that sets `now` to Redis's clock in milliseconds, with their fraction. */
export const READ_CLOCK = `local time = redis.call('TIME')
local now = time[1] * 1000 + time[2] / 1000`;

export function replyItems(reply: unknown): unknown[] {
  if (!Array.isArray(reply)) throw new Error('Redis gave a reply that is not a list.');
  return reply;
}
