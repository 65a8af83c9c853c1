import { lua, READ_CLOCK } from './script.ts';

// Large values never pass through Lua, since copying them there would block every other client of Redis.

export const MAX_TTL = 30 * 24 * 3_600_000;

const MAX_INLINE_BYTES = 64 * 1024;
/**
 * Keeps one script short when a large entry displaces many small ones, or the cache's size has just been
 * lowered.
 */
const MAX_EVICTIONS = 2000;

/**
 * Reads an entry, and updates its time of last use unless Redis is too full for that write.
 * KEYS: the entry and the shard's index. ARGV: the entry's name.
 * Returns the value, or only its length if it is large.
 */
export const LOOK_UP = lua(`
${READ_CLOCK}
local length = redis.call('STRLEN', KEYS[1])
if length > 0 then redis.pcall('ZADD', KEYS[2], 'XX', now, ARGV[1]) end
return length > ${MAX_INLINE_BYTES} and length or redis.call('GET', KEYS[1])`);

/**
 * Makes room for an uploaded value, and renames it to the entry's key.
 * KEYS: the upload, the entry, the shard's index (name -> last use), and its sizes (name -> cost, and
 * 'total').
 * ARGV: the entry's name, its cost in bytes, the shard's share of the cache's size, and the TTL.
 * Returns the names of the entries that it removed from the index. The caller deletes those, since some
 * servers refuse a script that touches a key which it did not declare.
 * An expired entry stays in the index until it is evicted, so the total is never too low.
 */
export const ADMIT = lua(`
${READ_CLOCK}
local upload, entry, index, sizes = unpack(KEYS)
local name, cost, share, victims = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3]), {}
if redis.call('EXISTS', upload) == 0 then return victims end
-- Redis may itself evict the index or the sizes, and one is useless without the other.
if redis.call('EXISTS', index, sizes) == 1 then redis.call('UNLINK', index, sizes) end
local total = tonumber(redis.call('HGET', sizes, 'total')) or 0

local function remove(victim)
  total = total - (tonumber(redis.call('HGET', sizes, victim)) or 0)
  redis.call('HDEL', sizes, victim)
  redis.call('ZREM', index, victim)
end

remove(name)
redis.call('DEL', entry)
for _ = 1, ${MAX_EVICTIONS} do
  local victim = total + cost > share and redis.call('ZRANGE', index, 0, 0)[1]
  if not victim then break end
  remove(victim)
  victims[#victims + 1] = victim
end
if total + cost <= share then
  total = total + cost
  redis.call('RENAME', upload, entry)
  redis.call('PEXPIRE', entry, ARGV[4])
  redis.call('HSET', sizes, name, cost)
  redis.call('ZADD', index, now, name)
else
  redis.call('DEL', upload)
end
redis.call('HSET', sizes, 'total', total)
redis.call('PEXPIRE', index, ${MAX_TTL})
redis.call('PEXPIRE', sizes, ${MAX_TTL})
return victims`);

/** Keeps the first value that is proposed for a key, and returns it. ARGV: the proposal. */
export const AGREE = lua(`
local agreed = redis.call('GET', KEYS[1])
if agreed then redis.call('PEXPIRE', KEYS[1], ${MAX_TTL}) return agreed end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ${MAX_TTL})
return ARGV[1]`);
