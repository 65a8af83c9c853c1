import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test, vi } from 'vitest';
import { Connection } from '../../../gateway/store/redis/connection.ts';
import { forThisTest, times } from '../../support/fixture.ts';
import { sendJson, startUpstream, until } from '../../support/http.ts';
import { hasRedis, startRedis, startRelay } from '../../support/redis.ts';
import { startNode } from './support.ts';

const steps = Array.from({ length: 49 }, (_, n) => {
  const after = n === 0 ? '' : `/\${steps.s${n - 1}}`;
  return `      s${n}: { upstream: api, path: "/${n}${after}", cache: 1h }`;
});
const ROUTES = `
upstreams: { api: { url: "\${ORIGIN}" } }
routes:
  item: { path: /item, timeout: 2s, cache: { ttl: 1h, tags: [item] }, proxy: { upstream: api } }
  page:
    path: /page
    timeout: 25s
    compose:
${steps.join('\n')}`;

async function setUp() {
  let count = 0;
  const origin = await forThisTest(startUpstream((_, res) => sendJson(res, ++count)));
  const redis = await forThisTest(startRedis());
  const node = await startNode(ROUTES, origin, redis);
  return { origin, redis, node, store: node.gateway.version.services.store };
}

describe.skipIf(!hasRedis)('with Redis', () => {
  test('a chain of cached steps waits for one round trip, even when that brings purges', async () => {
    const { origin, redis, node } = await setUp();
    const page = await node.read('/page');
    const far = await startNode(ROUTES, origin, await forThisTest(startRelay(redis.port, { delay: 25 })));
    await until(async () => {
      const before = origin.hits();
      await far.read('/page');
      return origin.hits() === before;
    });
    await node.gateway.purge({ tag: 'item' });

    const catchUp = vi.spyOn(far.gateway.version.services.store.purges, 'catchUp');
    expect(await far.read('/page')).toEqual(page);
    const waits = catchUp.mock.results.filter(({ value }) => value !== undefined);
    expect([catchUp.mock.calls.length, waits.length]).toEqual([49, 1]);
  });

  test('new purges are learnt from the one read that finds them', async () => {
    const { origin, redis, node, store } = await setUp();
    await (await startNode(ROUTES, origin, redis)).gateway.purge({ tag: 'item' });
    const sync = vi.spyOn(store.purges, 'sync');
    const call = vi.spyOn(Connection.prototype, 'call');
    await store.purges.catchUp(performance.now());
    const commands = call.mock.calls.map(([command]) => command);
    call.mockRestore();
    expect([commands.includes('zrangebyscore'), sync.mock.calls.length]).toEqual([true, 0]);
    expect(await node.read('/item')).toBe(1);
  });

  test('a node that is far behind asks the upstream, and then catches up', async () => {
    const { origin, redis, node, store } = await setUp();
    expect(await node.read('/item')).toBe(1);
    // Keeps the node from reading on, as a long backlog would.
    const sync = vi.spyOn(store.purges, 'sync').mockResolvedValue();
    const other = (await startNode(ROUTES, origin, redis)).gateway.version.services.store;
    await other.purges.purge(await times(1500, (n) => `tag:${n}`));
    expect(await node.read('/item')).toBe(2);
    sync.mockRestore();
    await until(async () => (await node.request('/api/item')).headers['cache-status'].includes('hit'));
  });

  test.each([
    ['purges', 'catchUp'],
    ['cache', 'agreeOn'],
    ['cache', 'get'],
    ['cache', 'lease'],
  ])('a request whose %s.%s gets no answer still has time for the upstream', async (part, method) => {
    const { node, store } = await setUp();
    vi.spyOn(store[part], method).mockReturnValue(new Promise(() => {}));
    expect(await node.read('/item')).toBe(1);
  });

  test('so does one whose every question to Redis is answered slowly', async () => {
    const { node, store } = await setUp();
    const lease = { release() {} };
    vi.spyOn(store.cache, 'get').mockImplementation(() => sleep(800, undefined));
    vi.spyOn(store.cache, 'lease').mockImplementation(() => sleep(800, lease));
    expect(await node.read('/item')).toBe(1);
  });
});
