import type { Lease, SharedCache } from '../types.ts';
import type { KeyNamer } from './keys.ts';
import { takeLease } from './lease.ts';
import type { Link } from './link.ts';
import { lua, READ_CLOCK } from './script.ts';

export const LONGEST_TTL = 30 * 24 * 3_600_000;

/** What Redis spends on an entry besides its key and value: its tables, the index and the size record. */
const ENTRY_OVERHEAD = 400;
/** Redis's allocator rounds a size up by as much as a quarter. */
const ALLOCATOR_SLACK = 1.25;
/** Keeps one call short when a large entry displaces many small ones, or the share has just shrunk. */
const MAX_EVICTIONS = 2000;
const MAX_BYTES_IN_FLIGHT = 64 * 1024 * 1024;

/**
 * KEYS: the entry, the shard's index (name -> last use), and its sizes (name -> cost, and 'total').
 * ARGV: the stem of the shard's entries, the entry's name, its cost, the shard's share, the TTL, the value.
 * An entry that expires stays on the books until its turn to be evicted, so the total is never too low.
 */
const SET = lua(`
${READ_CLOCK}
local entry, index, sizes = unpack(KEYS)
local stem, name, cost, share = ARGV[1], ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
-- Redis may evict either key by itself, and one is useless without the other.
if redis.call('EXISTS', index, sizes) == 1 then redis.call('UNLINK', index, sizes) end
local total = tonumber(redis.call('HGET', sizes, 'total')) or 0

local function remove(victim)
  total = total - (tonumber(redis.call('HGET', sizes, victim)) or 0)
  redis.call('DEL', stem .. victim)
  redis.call('HDEL', sizes, victim)
  redis.call('ZREM', index, victim)
end

remove(name)
for _ = 1, ${MAX_EVICTIONS} do
  local victim = total + cost > share and redis.call('ZRANGE', index, 0, 0)[1]
  if not victim then break end
  remove(victim)
end
if total + cost <= share then
  total = total + cost
  redis.call('SET', entry, ARGV[6], 'PX', ARGV[5])
  redis.call('HSET', sizes, name, cost)
  redis.call('ZADD', index, now, name)
end
redis.call('HSET', sizes, 'total', total)
redis.call('PEXPIRE', index, ${LONGEST_TTL})
redis.call('PEXPIRE', sizes, ${LONGEST_TTL})`);

// Apart from the read, which would otherwise copy the whole value through Lua.
const TOUCH = lua(`
${READ_CLOCK}
redis.call('ZADD', KEYS[1], 'XX', now, ARGV[1])`);

const ignore = (): undefined => undefined;

export interface CacheOptions {
  key: KeyNamer;
  size: number;
  shards: number;
}

/** Evicts by itself, within its share of Redis, so that Redis never has to choose between it and limits. */
export class RedisCache implements SharedCache {
  readonly #link: Link;
  readonly #options: CacheOptions;
  #bytesInFlight = 0;
  #written = Promise.resolve();

  constructor(link: Link, options: CacheOptions) {
    this.#link = link;
    this.#options = options;
  }

  async get(key: string): Promise<Buffer | undefined> {
    const connection = this.#link.bulk;
    const { stem, index } = this.#shardOf(key);
    const value = await connection?.getBuffer(stem + key).catch(ignore);
    if (value) connection?.run(TOUCH, [index], [key]).catch(ignore);
    return value ?? undefined;
  }

  async set(key: string, value: Buffer, ttl: number): Promise<void> {
    const connection = this.#link.bulk;
    const { maxMemory } = this.#link;
    const { stem, index, sizes } = this.#shardOf(key);
    const share = Math.floor(Math.min(this.#options.size, maxMemory / 2) / this.#options.shards);
    const cost = Math.ceil((value.length + stem.length + key.length) * ALLOCATOR_SLACK) + ENTRY_OVERHEAD;
    // On its way in or out, a value also sits in Redis's buffers, which count against maxmemory.
    const fits = cost <= share && value.length <= maxMemory / 8;
    if (!connection || !fits || !(ttl > 0) || this.#bytesInFlight > MAX_BYTES_IN_FLIGHT) return;

    const args = [stem, key, cost, share, Math.ceil(Math.min(ttl, LONGEST_TTL)), value];
    const write = connection.run(SET, [stem + key, index, sizes], args).catch(ignore);
    this.#written = Promise.all([this.#written, write]).then(ignore);
    this.#bytesInFlight += cost;
    await write;
    this.#bytesInFlight -= cost;
  }

  lease(key: string): Promise<Lease | undefined> {
    return takeLease(this.#link, this.#options.key('lease', key), () => this.#written);
  }

  #shardOf(key: string): { stem: string; index: string; sizes: string } {
    const number = (Number.parseInt(key.slice(0, 1), 16) || 0) % this.#options.shards;
    const shard = this.#options.key('cache', `c${number}`);
    return { stem: `${shard}:entry:`, index: `${shard}:index`, sizes: `${shard}:sizes` };
  }
}
