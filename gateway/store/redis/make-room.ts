import { lua, replyItems } from './script.ts';

const MIN_BYTES = 256 * 1024;
const MAX_EVICTIONS = 2000;

/**
 * Removes the least recently used quarter of a shard from its index, and returns those entries' names.
 * KEYS: the shard's index and sizes. Even a full Redis runs this script, since its first write is a removal.
 */
const EVICT = lua(`
local index, sizes = unpack(KEYS)
local wanted = math.max((tonumber(redis.call('HGET', sizes, 'total')) or 0) / 4, ${MIN_BYTES})
local freed, victims = 0, {}
for _, victim in ipairs(redis.call('ZRANGE', index, 0, ${MAX_EVICTIONS - 1})) do
  if freed >= wanted then break end
  freed = freed + (tonumber(redis.call('HGET', sizes, victim)) or 0)
  redis.call('ZREM', index, victim)
  redis.call('HDEL', sizes, victim)
  victims[#victims + 1] = victim
end
if freed > 0 then redis.call('HINCRBY', sizes, 'total', -freed) end
return victims`);

type Send = (command: string, args: (string | number)[]) => Promise<unknown>;

/** Frees memory in a Redis that is full. Resolves to false if there was nothing left to free. */
export type MakeRoom = (send: Send) => Promise<boolean>;

/** Frees memory by evicting cached replies. Unlike logins, limits and purges, those can be fetched again. */
export function evictingFrom(shards: string[]): MakeRoom {
  return async (send) => {
    const evict = async (shard: string) => {
      const victims = replyItems(await send('eval', [EVICT.source, 2, `${shard}:index`, `${shard}:sizes`]));
      const entries = victims.map((victim) => `${shard}:entry:${victim}`);
      if (entries.length > 0) await send('del', entries);
      return entries.length > 0;
    };
    return (await Promise.all(shards.map(evict))).includes(true);
  };
}
