import { describe, expect, it } from 'vitest';
import { startGateway } from '../../support/gateway.ts';
import { sendJson, startUpstream, until } from '../../support/http.ts';
import { hasRedis, startRedis } from '../../support/redis.ts';
import { scoped, times } from './support.ts';

const routes = (url) => `
version: 1
upstreams:
  origin: { url: "${url}" }
routes:
  lenient:
    path: /lenient
    rateLimit: 40/1m
    proxy: { upstream: origin, path: /lenient }
  strict:
    path: /strict
    rateLimit: { limit: 40/1m, onStoreFailure: deny }
    proxy: { upstream: origin, path: /strict }
  cached:
    path: /cached
    cache: 1m
    proxy: { upstream: origin, path: /cached }
`;

const healthIs = (gateway, status) =>
  until(async () => (await gateway.request('/api/health')).json.status === status);

async function twoGateways() {
  const redis = await scoped(startRedis());
  const origin = await scoped(startUpstream((_req, res) => sendJson(res, { fetch: origin.hits('/cached') })));
  const nodes = await times(2, () =>
    scoped(startGateway(routes(origin.url), { env: { REDIS_URL: redis.url } })),
  );
  for (const node of nodes) await healthIs(node, 'ok');
  return { redis, nodes };
}

describe.skipIf(!hasRedis)('two gateways on one Redis', () => {
  it('admit one limit between them', async () => {
    const { nodes } = await twoGateways();
    const replies = await times(100, (index) => nodes[index % 2].request('/api/strict'));
    const count = (wanted) => replies.filter(({ status }) => status === wanted).length;
    expect([count(200), count(429)]).toEqual([40, 60]);
  });

  it('go on while it is frozen, and share a purge made meanwhile when it thaws', async () => {
    const { redis, nodes } = await twoGateways();
    const [a, b] = nodes;
    const fetchSeenBy = async (node) => (await node.request('/api/cached')).json.fetch;
    expect([await fetchSeenBy(a), await fetchSeenBy(b)]).toEqual([1, 1]);

    redis.freeze();
    expect((await a.request('/api/lenient')).status).toBe(200);
    const refusal = await a.request('/api/strict');
    expect([refusal.status, refusal.json.code]).toEqual([503, 'store_unavailable']);
    expect(refusal.headers['retry-after']).toBe('1');
    await healthIs(a, 'degraded');
    await a.admin('purge', { route: 'cached' });
    expect(await fetchSeenBy(b)).toBe(1);

    redis.thaw();
    await until(async () => (await fetchSeenBy(b)) === 2);
    await healthIs(a, 'ok');
    expect((await a.request('/api/strict')).status).toBe(200);
  });
});
