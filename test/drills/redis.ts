import { number } from '../bench/figures.ts';
import { until } from '../support/http.ts';
import { startRedis, startSentinel } from '../support/redis.ts';
import { answerItem, catchAll, MB, startLoad, TRUSTED, tallied, times } from './traffic.ts';

const CONNECTIONS = 8;
const AMPLE = '100000000/1h';
const ROUTES = {
  limited: catchAll('limited', 'origin', { rateLimit: AMPLE }),
  cached: catchAll('cached', 'origin', { rateLimit: AMPLE, cache: '1h' }),
  strict: catchAll('strict', 'origin', { rateLimit: { limit: AMPLE, onStoreFailure: 'deny' } }),
  scarce: catchAll('scarce', 'origin', { rateLimit: '5/1h' }),
};

/** A limit check, a hit, and a miss that goes to the shared cache, in turn. */
const mixed = (index) => ({ path: ['/api/limited/a', '/api/cached/a', `/api/cached/${index}`][index % 3] });

/** Takes Redis away under load. Without `repair` it comes back by itself, too soon to look around meanwhile. */
async function outage(drill, { url, fault, repair, current, repeats = 1, isBrief = !repair }) {
  const origin = await drill.upstream(answerItem);
  const gateway = await drill.gateway(
    { trustedProxies: TRUSTED, upstreams: { origin: { url: origin.url } }, routes: ROUTES },
    { env: { REDIS_URL: url } },
  );
  const healthBecomes = async (status) => {
    const startedAt = performance.now();
    await until(async () => (await gateway.health()) === status, 30_000);
    return `${status} after ${number(performance.now() - startedAt)} ms`;
  };
  const admitsFive = async (address, when) => {
    const headers = { 'x-forwarded-for': address };
    const replies = await Promise.all(times(8, () => gateway.request('/api/scarce/a', { headers })));
    const seen = tallied(replies.map(({ status }) => status));
    drill.expect(seen === '200 ×5, 429 ×3', `A limit of 5 gave ${seen} ${when}.`);
  };
  const stretch = drill.size(10_000, 100);

  await healthBecomes('ok');
  const load = startLoad(drill, gateway, mixed, { connections: CONNECTIONS });
  await load.advance(stretch);
  Object.assign(load.tally, { slowest: 0, waited: 0 });
  for (let repeat = 0; repeat < repeats; repeat++) {
    await fault();
    const noticed = await healthBecomes('degraded');
    if (!isBrief) {
      await load.advance(stretch);
      await admitsFive('127.1.0.1', 'during the outage');
      const { status } = await gateway.request('/api/strict/a');
      drill.expect(status === 503, `A route under deny answered ${status} during the outage.`);
    }
    await repair?.();
    drill.report(`${noticed}; once Redis could be back, ${await healthBecomes('ok')}`);
    await load.advance(stretch);
  }
  const { answered, failed, slowest, waited } = await load.finish();
  drill.report(`${number(answered)} requests, ${failed} failed`);
  drill.timely('longest wait', slowest, 250);
  drill.timely('requests that waited over 100 ms', waited, 2 * CONNECTIONS * repeats, '');

  await until(async () => (await gateway.request('/api/strict/a')).status === 200);
  const counters = await current.command('keys', '*limit*strict*');
  drill.expect(counters.length > 0, 'Redis holds no counter after the recovery.');
}

const onOneServer = (plan) => async (drill) => {
  const redis = drill.own(await startRedis());
  await outage(drill, { url: redis.url, current: redis, ...plan(redis) });
};

export const redisDrills = {
  'redis-killed': onOneServer((redis) => ({ fault: redis.stop, repair: redis.start })),
  'redis-frozen': onOneServer((redis) => ({ fault: redis.freeze, repair: redis.thaw })),
  'redis-restarted': onOneServer((redis) => ({
    fault: redis.stop,
    repair: redis.start,
    repeats: 3,
    isBrief: true,
  })),
  'redis-full': onOneServer((redis) => ({
    async fault() {
      await redis.command('config', 'set', 'maxmemory', 32 * MB);
      // Redis checks its memory before a write, so this one takes it past the limit.
      await redis.command('setrange', 'another-tenant', 40 * MB, 'x');
    },
    repair: () => redis.command('del', 'another-tenant'),
  })),
  async 'redis-failover'(drill) {
    const { url, master, replica } = drill.own(await startSentinel());
    await outage(drill, { url, current: replica, fault: master.stop });
  },
};
