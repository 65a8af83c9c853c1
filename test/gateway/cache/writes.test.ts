import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import http from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { loadConfig } from '../../../gateway/index.ts';
import { forThisTest, scenario, times } from '../../support/fixture.ts';
import { startGateway } from '../../support/gateway.ts';
import { request, sendJson, startUpstream, until } from '../../support/http.ts';
import { hasRedis, startRedis, startRelay } from '../../support/redis.ts';

const routes = (cache = '1h') => `
upstreams: { api: { url: "\${ORIGIN}" } }
routes:
  item: { path: "/items/[id]", cache: ${cache}, proxy: { upstream: api, path: "/\${params.id}" } }
  edit: { path: "/items/[id]", methods: PUT, proxy: { upstream: api, path: "/\${params.id}" } }
  own: { path: "/own/[id]", methods: POST, local: true, purge: { routes: item } }`;

function versioned() {
  const versions = new Map();
  const handle = (req, res) => {
    if (req.method !== 'GET') versions.set(req.url, (versions.get(req.url) ?? 0) + 1);
    sendJson(res, versions.get(req.url) ?? 0);
  };
  return Object.assign(handle, { versions });
}
const put = (node, id) => node.request(`/api/items/${id}`, { method: 'PUT' });
const read = async (node, id) => (await node.request(`/api/items/${id}`)).json;

test('a write while the cache is off counts once it is back', async () => {
  const { gateway } = await scenario(routes(), versioned());
  const reload = (cache) => {
    writeFileSync(gateway.file, `version: 1\n${routes(cache)}`);
    expect(gateway.gateway.reload()).toBe(true);
  };
  await read(gateway, 1);
  reload('false');
  await put(gateway, 1);
  reload('1h');
  expect(await read(gateway, 1)).toBe(1);
});

test("a local route's write purges before its reply leaves, and so does gateway.purge()", async () => {
  const data = versioned();
  const { gateway } = await scenario(routes(), data);
  const app = http.createServer(async (req, res) => {
    if (!(await gateway.gateway.admit('own', req, res))) return;
    data.versions.set('/1', 1);
    res.end('done');
  });
  await once(app.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => app.close());

  await read(gateway, 1);
  expect(
    (await request(`http://127.0.0.1:${app.address().port}`, '/api/own/1', { method: 'POST' })).text,
  ).toBe('done');
  expect(await read(gateway, 1)).toBe(1);

  const failing = async () => {
    data.versions.set('/1', 2);
    throw new Error('after the write');
  };
  await expect(
    gateway.gateway.fetch(new Request('http://app/api/own/1', { method: 'POST' }), failing, 'own'),
  ).rejects.toThrow();
  expect(await read(gateway, 1)).toBe(2);

  data.versions.set('/1', 3);
  await gateway.gateway.purge({ route: 'item' });
  expect(await read(gateway, 1)).toBe(3);
  for (const wrong of [{ route: 'nothing' }, {}, { all: false }])
    await expect(gateway.gateway.purge(wrong)).rejects.toMatchObject({ code: 'invalid_request' });
});

test('check refuses an unknown route in a purge, and warns of replies that browsers keep', async () => {
  const { gateway } = await scenario(routes(), versioned());
  const load = (text) => {
    writeFileSync(`${gateway.file}.other`, `version: 1\n${text}`);
    return loadConfig(`${gateway.file}.other`, { env: { ORIGIN: 'http://a.test' } }).warnings.map(
      ({ message }) => message,
    );
  };
  expect(load(routes())).toEqual([expect.stringContaining('browsers keep its replies for 1h')]);
  expect(load(routes('{ ttl: 1h, browser: 0s }'))).toEqual([]);
  expect(() => load(routes().replace('routes: item', 'routes: itme'))).toThrow(
    /unknown route "itme"[\s\S]*Did you mean "item"/,
  );
});

describe.skipIf(!hasRedis)('on two nodes', () => {
  async function cluster() {
    const origin = await forThisTest(startUpstream(versioned()));
    const redis = await forThisTest(startRedis());
    const start = async (cache, url = redis.url) => {
      const node = await forThisTest(
        startGateway(`version: 1\n${routes(cache)}`, { env: { ORIGIN: origin.url, REDIS_URL: url } }),
      );
      await until(async () => (await node.request('/api/health')).json.status === 'ok');
      return node;
    };
    return { origin, redis, start };
  }

  test('none of 1,000 reads that follow a write on the other node is stale', async () => {
    const { start } = await cluster();
    const nodes = [await start(), await start()];
    let stale = 0;
    await times(10, async (id) => {
      for (let round = 0; round < 100; round++) {
        const [writer, reader] = round % 2 ? nodes : nodes.toReversed();
        await read(reader, id);
        const { json } = await put(writer, id);
        if ((await read(reader, id)) !== json) stale++;
      }
    });
    expect(stale).toBe(0);
  }, 120_000);

  test('a write succeeds while Redis is unavailable', async () => {
    const { start, redis } = await cluster();
    const node = await start();
    await read(node, 1);
    redis.freeze();
    expect((await put(node, 1)).status).toBe(200);
    expect(await read(node, 1)).toBe(1);
  });

  test('a node that was started without the cache leaves no old entry for the next start', async () => {
    const { start, redis } = await cluster();
    await read(await start(), 1);
    await until(async () => (await redis.command('keys', '*:entry:*')).length > 0);
    await put(await start('false'), 1);
    expect(await read(await start(), 1)).toBe(1);
  });

  test('an idle node is silent, and catches up before it serves', async () => {
    const { start, redis } = await cluster();
    const relay = await forThisTest(startRelay(redis.port));
    const [busy, idle] = [await start(), await start('1h', relay.url)];
    await read(idle, 1);
    await sleep(1500);
    relay.sent.length = 0;
    await put(busy, 1);
    await sleep(2000);
    expect(relay.sent).toEqual([]);
    expect(await read(idle, 1)).toBe(1);
  });
});
