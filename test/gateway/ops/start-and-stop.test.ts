import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import net from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { forThisTest, scenario } from '../../support/fixture.ts';
import { startGateway } from '../../support/gateway.ts';
import { barrier, open, readAll, until } from '../../support/http.ts';

test('a save while the gateway waits for Redis is loaded', async () => {
  const dialled = barrier();
  const silent = net.createServer((socket) => dialled.open(socket.on('error', () => {})));
  await once(silent.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => silent.close());
  const { file } = await forThisTest(startGateway('version: 1'));
  const starting = startGateway(
    { file },
    { env: { REDIS_URL: `redis://127.0.0.1:${silent.address().port}` } },
  );
  await dialled.opened;
  writeFileSync(file, 'version: 1\nroutes: { late: { path: /late, local: true } }');
  const { gateway } = await forThisTest(starting);
  await until(() => gateway.config.routes.late);
});

test('a slow client gets the whole of a large hit during shutdown', async () => {
  const routes = `
upstreams: { api: { url: "\${ORIGIN}" } }
routes:
  item: { path: "/items/[id]", cache: 1h, proxy: { upstream: api, path: "/\${params.id}" } }`;
  const body = Buffer.alloc(7_500_000, 1);
  const { get, gateway } = await scenario(routes, (_, res) => res.end(body));
  await until(async () => (await get('/items/1')).headers['cache-status'].includes('hit'));
  const { req, response } = open(gateway.url, '/api/items/1', { headers: { connection: 'keep-alive' } });
  req.end();
  const res = await response;
  const closed = gateway.shutDown({ grace: 20_000 });
  await until(() =>
    get('/health').then(
      () => false,
      () => true,
    ),
  );
  expect((await readAll(res)).length).toBe(body.length);
  req.destroy();
  await closed;
});
