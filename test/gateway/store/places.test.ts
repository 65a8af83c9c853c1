import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { pino } from 'pino';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { keysUnder } from '../../../gateway/store/redis/keys.ts';
import { Link } from '../../../gateway/store/redis/link.ts';
import { RedisPlaces } from '../../../gateway/store/redis/places.ts';
import { parseRedisUrl } from '../../../gateway/store/redis/url.ts';
import { until } from '../../support/http.ts';
import { hasRedis, startRedis, startRelay } from '../../support/redis.ts';
import { scoped, times } from './support.ts';

const LEASE = 1500;
const claimOf = (limit, onStoreFailure = 'deny') => ({ group: randomUUID(), limit, onStoreFailure });

describe.runIf(hasRedis)('places in Redis', () => {
  let redis;
  beforeAll(async () => {
    redis = await startRedis();
  });
  afterAll(() => redis.close());

  /** A node with a short lease. */
  async function openNode(url = redis.url) {
    const key = keysUnder('test');
    const options = {
      redisUrl: parseRedisUrl(url, {}),
      key,
      log: pino({ enabled: false }),
      makeRoom: async () => false,
    };
    const link = await scoped(new Link(options));
    await link.start({ sync: async () => {}, wasConsulted: () => false });
    await until(() => link.control);
    return { link, places: new RedisPlaces(link, (group) => key('places', group), LEASE) };
  }

  it('are shared exactly by nodes that take them at once', async () => {
    const nodes = [await openNode(), await openNode()];
    const claim = claimOf(7);
    expect((await times(30, (at) => nodes[at % 2].places.take(claim))).filter(Boolean)).toHaveLength(7);
  });

  it('last while their node lives, and come free when it dies, beside those of a living node', async () => {
    const [dying, living] = [await openNode(), await openNode()];
    const claim = claimOf(2);
    await dying.places.take(claim);
    await living.places.take(claim);
    await sleep(LEASE * 1.2);
    expect(await living.places.take(claim)).toBeUndefined();
    dying.link.close();
    await until(() => living.places.take(claim));
  });

  it('are counted by the node while Redis is unavailable, which is told of them when it returns', async () => {
    const relay = await scoped(startRelay(redis.port));
    const { link, places } = await openNode(relay.url);
    const claim = claimOf(2, 'local');
    await places.take(claim);
    relay.cut();
    await until(() => !link.control);
    expect((await times(3, () => places.take(claim))).filter(Boolean)).toHaveLength(1);
    await expect(places.take(claimOf(1))).rejects.toMatchObject({ code: 'store_unavailable' });
    relay.restore();
    await until(async () => (await redis.command('zcard', `test:v1:places:{${claim.group}}:f1`)) === 2);
  });
});
