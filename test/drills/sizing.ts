import { setTimeout as sleep } from 'node:timers/promises';
import { number } from '../bench/figures.ts';
import { until } from '../support/http.ts';
import { startRedis } from '../support/redis.ts';
import { answerItem, catchAll, nthCaller, startLoad, TRUSTED } from './traffic.ts';

/** A node reads the purge log and writes its probe four times a second. */
const IDLE_SCRIPTS_A_SECOND = 8;

async function usage(redis) {
  const info = await redis.command('info', 'everything');
  const read = (start) => Number(new RegExp(`^${start}([\\d.]+)`, 'm').exec(info)?.[1] ?? 0);
  return {
    seconds: performance.now() / 1000,
    cpuUs: (read('used_cpu_sys:') + read('used_cpu_user:')) * 1e6,
    scripts: read('cmdstat_evalsha:calls=') + read('cmdstat_eval:calls='),
    bytes: read('used_memory:'),
    // Less the connection that is asking.
    connections: read('connected_clients:') - 1,
  };
}

async function costOf(redis, work) {
  const before = await usage(redis);
  await work();
  const after = await usage(redis);
  return Object.fromEntries(Object.keys(after).map((figure) => [figure, after[figure] - before[figure]]));
}

/** What a node asks of Redis: at rest, for a limit check that no other shares, and for a cache miss. */
async function sizing(drill) {
  const [count, rest] = drill.size([50_000, 10_000], [500, 500]);
  const origin = await drill.upstream(answerItem);
  const redis = drill.own(await startRedis());
  const alone = await costOf(redis, () => sleep(rest));
  const routes = {
    limited: catchAll('limited', 'origin', { rateLimit: '1000/1h', cache: '1h' }),
    cached: catchAll('cached', 'origin', { cache: '1h' }),
  };
  const gateway = await drill.gateway(
    { trustedProxies: TRUSTED, upstreams: { origin: { url: origin.url } }, routes },
    { env: { REDIS_URL: redis.url } },
  );
  await until(async () => (await gateway.health()) === 'ok');
  await gateway.request('/api/limited/a');
  drill.atMost('connections to Redis', (await usage(redis)).connections, 2);

  const idle = await costOf(redis, () => sleep(rest));
  const cpuShare = ({ cpuUs, seconds }) => cpuUs / seconds / 10_000;
  drill.report(
    `at rest: ${number(idle.scripts / idle.seconds, 1)} script calls a second, and ${number(cpuShare(idle) - cpuShare(alone), 2)}% of a Redis core`,
  );

  const costOfEach = async (what, next) => {
    const cost = await costOf(redis, async () => {
      const load = startLoad(drill, gateway, next, { connections: 50, count });
      await load.done;
      await load.finish();
    });
    const scripts = (cost.scripts - IDLE_SCRIPTS_A_SECOND * (cost.seconds + 1)) / count;
    drill.report(
      `${what}: ${number(cost.cpuUs / count, 1)} µs of Redis's CPU, ${number(scripts, 1)} script calls and ${number(cost.bytes / count)} bytes kept`,
    );
    return scripts;
  };
  const scriptsForAHit = await costOfEach("a new caller's hit", (n) => ({
    path: '/api/limited/a',
    headers: nthCaller(n),
  }));
  drill.expect(scriptsForAHit <= 1.01, `A limited hit took ${number(scriptsForAHit, 2)} script calls.`);
  await costOfEach('a miss of 1 kB', (n) => ({ path: `/api/cached/${n}` }));
  // Work done while Redis was away would be missing from the figures.
  drill.timely('outages', gateway.output().match(/Redis is unavailable/g)?.length ?? 0, 0, '');
}

export const sizingDrills = { sizing };
