import { setTimeout as sleep } from 'node:timers/promises';
import { mean, median, number } from '../bench/figures.ts';
import { sendJson, until } from '../support/http.ts';
import { startRedis } from '../support/redis.ts';
import { times } from './traffic.ts';

const UPSTREAM_TIME = 200;
const READS_A_SECOND = 30;
const WRITES_A_SECOND = 10;

function configFor(origin) {
  const proxy = { upstream: 'origin' };
  return {
    upstreams: { origin: { url: origin.url } },
    routes: {
      cached: { path: '/cached', cache: { ttl: '1h', browser: '0s', tags: ['list'] }, proxy },
      uncached: { path: '/uncached', proxy },
      add: { path: '/add', methods: ['POST'], purge: { tags: ['list'] }, proxy },
    },
  };
}

/** Starts jobs at a steady rate, however long each takes. */
function atRate(rate, seconds, job) {
  return Promise.all(times(rate * seconds, (index) => sleep((1000 * index) / rate).then(() => job(index))));
}

/** Reads a list, with a cache and then without, while writes purge it faster than its upstream answers. */
async function readUnderWrites(drill, nodeCount, env) {
  let version = 0;
  let calls = 0;
  const origin = await drill.upstream((req, res) => {
    if (req.method === 'POST') return sendJson(res, ++version);
    calls++;
    const list = { version };
    setTimeout(() => sendJson(res, list), UPSTREAM_TIME);
  });
  const nodes = await Promise.all(times(nodeCount, () => drill.gateway(configFor(origin), { env })));
  for (const node of nodes) await until(async () => (await node.health()) === 'ok');
  const nodeFor = (index) => nodes[index % nodes.length];

  let written = 0;
  async function write(index) {
    const { json } = await nodeFor(index).request('/api/add', { method: 'POST' });
    written = Math.max(written, json);
  }

  async function measure(route) {
    async function read(index) {
      const expected = written;
      const startedAt = performance.now();
      const { status, json } = await nodeFor(index).request(`/api/${route}`);
      return { time: performance.now() - startedAt, isRight: status === 200 && json.version >= expected };
    }
    const seconds = drill.size(20, 1);
    calls = 0;
    const [reads] = await Promise.all([
      atRate(READS_A_SECOND, seconds, read),
      atRate(WRITES_A_SECOND, seconds, write),
    ]);
    const wrong = reads.filter(({ isRight }) => !isRight).length;
    drill.expect(wrong === 0, `${wrong} of ${reads.length} ${route} reads failed or missed a write.`);
    const spent = reads.map(({ time }) => time).sort((a, b) => a - b);
    const figures = { mean: mean(spent), median: median(spent), p99: spent[Math.floor(spent.length * 0.99)] };
    const shown = Object.entries(figures).map(([name, value]) => `${name} ${number(value)} ms`);
    drill.report(`${route}: ${shown.join(', ')}; ${calls} upstream calls for ${reads.length} reads`);
    return { ...figures, calls };
  }

  const uncached = await measure('uncached');
  const cached = await measure('cached');
  drill.atMost('upstream calls', cached.calls, uncached.calls);
  drill.timely('mean read', cached.mean, uncached.mean);
  // A read that leads a fetch takes as long as one with no cache, plus its round trips to Redis.
  drill.timely('99th percentile', cached.p99, uncached.p99 * 1.1);
}

export const writeDrills = {
  'writes-memory': (drill) => readUnderWrites(drill, 1, {}),
  async 'writes-redis'(drill) {
    const redis = drill.own(await startRedis());
    await readUnderWrites(drill, 2, { REDIS_URL: redis.url });
  },
};
