import type { Logger } from 'pino';
import type { RedisConfig } from '../settings.ts';
import type { Store } from '../types.ts';
import { RedisAllowances } from './allowances.ts';
import { RedisCache } from './cache.ts';
import { keysUnder } from './keys.ts';
import { RedisLimiter } from './limiter.ts';
import { Link } from './link.ts';
import { RedisLogins, redisOnce } from './logins.ts';
import { evictingFrom } from './make-room.ts';
import { RedisPlaces } from './places.ts';
import { RedisPurges } from './purges.ts';
import type { RedisUrl } from './url.ts';

const CLUSTER_SHARDS = 16;

export async function openRedisStore(redisUrl: RedisUrl, config: RedisConfig, log: Logger): Promise<Store> {
  const key = keysUnder(config.prefix);
  const shardCount = redisUrl.topology.kind === 'cluster' ? CLUSTER_SHARDS : 1;
  const shards = Array.from({ length: shardCount }, (_, number) => key('cache', `c${number}`));
  const link = new Link({ redisUrl, key, log, makeRoom: evictingFrom(shards) });
  const purges = new RedisPurges(link, key('purges', 'log'));
  await link.start(purges);
  return {
    limits: new RedisLimiter(link, (group) => key('limit', group)),
    budgets: new RedisLimiter(link, (group) => key('budget', group)),
    allowances: new RedisAllowances(link, (group) => key('cost', group)),
    places: new RedisPlaces(link, (group) => key('places', group)),
    purges,
    logins: new RedisLogins(link, key),
    once: redisOnce(link, key),
    cache: new RedisCache(link, { key, size: config.cacheSize, shards, log }),
    state: () => (link.control ? 'up' : 'down'),
    close: async () => link.close(),
  };
}
