import dns from 'node:dns';
import { once } from 'node:events';
import http from 'node:http';
import { syncBuiltinESMExports } from 'node:module';
import { expect, onTestFinished, test } from 'vitest';
import { neverSent, transportFailure } from '../../../gateway/upstream/failures.ts';
import { scenario, tally } from '../../support/fixture.ts';
import { startGateway } from '../../support/gateway.ts';
import { barrier, freePort, sendJson, until } from '../../support/http.ts';
import { pool } from './pool.ts';

test('idle targets take turns, and a busy one is passed over', async () => {
  const { targets, oneByOne, call } = await pool();
  expect((await oneByOne(6)).map(({ json }) => json.index)).toEqual([0, 1, 2, 0, 1, 2]);
  const slow = barrier();
  targets[0].answer = (_, res) => slow.opened.then(() => sendJson(res, {}));
  const waiting = call();
  await until(() => targets[0].hits() === 3);
  expect((await oneByOne(6)).map(({ json }) => json.index)).not.toContain(0);
  slow.open();
  await waiting;
});

test.each([10, 1_000_000])(
  'a POST of %i bytes moves on when it cannot connect, and the target returns by itself',
  async (size) => {
    const { targets, oneByOne, states, gateway } = await pool();
    await Promise.all([targets[0].close(), targets[1].close()]);
    expect((await oneByOne(4, { method: 'POST', body: Buffer.alloc(size) })).map(({ json }) => json)).toEqual(
      Array(4).fill({ index: 2, size }),
    );
    expect(await states()).toEqual([false, false, true]);
    expect((await gateway.admin('metrics')).text).toContain(
      `postern_upstream_target_up{upstream="shop",target="${targets[0].url}"} 0`,
    );
    await once(targets[0].server.listen(targets[0].port, '127.0.0.1'), 'listening');
    await until(async () => (await oneByOne(1))[0].json.index === 0);
    expect(await states()).toEqual([true, false, true]);
  },
);

test('a broken connection moves a GET, and never repeats a POST', async () => {
  for (const [method, statuses] of [
    ['GET', { 200: 3 }],
    ['POST', { 200: 2, 502: 1 }],
  ]) {
    const { targets, oneByOne } = await pool();
    targets[0].answer = (req) => req.socket.destroy();
    expect(tally(await oneByOne(3, { method }))).toEqual(statuses);
  }
});

test('a silent target is ejected after one timeout, and when all are down they are still tried', async () => {
  const { targets, oneByOne, states } = await pool('', 'timeout: 500ms,');
  targets[0].answer = () => {};
  expect(tally(await oneByOne(7))).toEqual({ 200: 6, 504: 1 });
  for (const target of targets) target.answer = (_, res) => sendJson(res, {}, 503);
  await oneByOne(12);
  expect(await states()).toEqual([false, false, false]);
  for (const target of targets) target.answer = undefined;
  expect(tally(await oneByOne(3))).toEqual({ 200: 3 });
});

test('a probe keeps calls from a target until it passes', async () => {
  const { targets, oneByOne, states } = await pool('health: { path: /healthz, interval: 30ms }');
  targets[1].answer = (_, res) => sendJson(res, {}, 500);
  await until(async () => !(await states())[1]);
  expect([tally(await oneByOne(6)), targets[1].hits('/v2')]).toEqual([{ 200: 6 }, 0]);
  targets[1].answer = undefined;
  await until(async () => (await states())[1]);
});

test('host is sent, and redirects to it or to any target are rewritten', async () => {
  const { targets, oneByOne } = await pool('host: shop.internal');
  const places = [targets[2].url, 'http://shop.internal', `https://shop.internal:${targets[0].port}`];
  for (const [at, target] of targets.entries())
    target.answer = (_, res) => res.writeHead(302, { location: `${places[at]}/v2/b` }).end();
  expect((await oneByOne(3)).map(({ headers }) => headers.location)).toEqual(Array(3).fill('/api/shop/b'));
  expect(targets[0].requests[0].headers.host).toBe('shop.internal');
});

test('URLs with different base paths are refused', async () => {
  await expect(
    startGateway('version: 1\nupstreams: { a: { url: [http://a.test/v1, http://b.test/v2] } }'),
  ).rejects.toThrow('same base path');
});

test('a name that moves is followed within maxConnectionAge, and outlives its resolver', async () => {
  const port = await freePort();
  for (const address of ['127.0.0.1', '127.0.0.2']) {
    const server = http.createServer((_, res) => sendJson(res, address)).listen(port, address);
    await once(server, 'listening');
    onTestFinished(() => void server.close());
  }
  let address = '127.0.0.1';
  let lookups = 0;
  const { lookup } = dns;
  dns.lookup = (name, options, done) => {
    if (name !== 'moving.test') return lookup(name, options, done);
    lookups++;
    return address
      ? lookup(address, options, done)
      : setImmediate(done, Object.assign(new Error('away'), { code: 'EAI_AGAIN' }));
  };
  syncBuiltinESMExports();
  onTestFinished(() => {
    dns.lookup = lookup;
    syncBuiltinESMExports();
  });
  const { get } = await scenario(
    `upstreams: { a: { url: "http://moving.test:${port}", maxConnectionAge: 200ms } }\nroutes: { a: { path: /a, proxy: { upstream: a } } }`,
  );
  expect((await get('/a')).json).toBe('127.0.0.1');
  address = '127.0.0.2';
  await until(async () => (await get('/a')).json === address, 3000);
  [address, lookups] = [undefined, 0];
  await until(async () => expect((await get('/a')).json).toBe('127.0.0.2') && lookups > 0);
});

test.each([
  ['a=1; Path=/v2; HttpOnly', '/shop/in', 'a=1; Path=/api/shop; HttpOnly'],
  ['a=1; path=/v2/cart/; Domain=.shop.internal; Secure', '/shop/in', 'a=1; path=/api/shop/cart; Secure'],
  ['a=1; Path=/; Domain=example.com', '/shop/in', 'a=1; Path=/; Domain=example.com'],
  ['a=1; Path=/api', '/shop/in', 'a=1; Path=/api'],
  ['a=1; Path=/v2; Domain=internal', '/step', 'a=1; Path=/'],
])('the cookie %s, set through %s', async (cookie, path, expected) => {
  const { get } = await scenario(
    `upstreams: { a: { url: "\${ORIGIN}/v2", host: shop.internal, transparent: true } }
routes:
  shop: { path: "/shop/[...rest]", proxy: { upstream: a } }
  step: { path: /step, compose: { a: { upstream: a, path: /in } } }`,
    (_, res) => sendJson(res, 1, 200, { 'set-cookie': cookie }),
  );
  expect((await get(path)).headers['set-cookie']).toEqual([expected]);
});

test('large headers pass both ways within their limits, and the messages name those', async () => {
  const routes = (limit) =>
    `limits: { headers: ${limit} }\nupstreams: { a: { url: "\${ORIGIN}" } }\nroutes: { a: { path: /a, proxy: { upstream: a } } }`;
  const answer = (req, res) => sendJson(res, 1, 200, { 'x-large': 'x'.repeat(Number(req.url.slice(2))) });
  const [tight, roomy] = [await scenario(routes('16kb'), answer), await scenario(routes('48kb'), answer)];
  const ask = (size) => tight.gateway.request(`/api/a?${size}`, { maxHeaderSize: 100_000 });
  expect((await ask(60_000)).headers['x-large']).toHaveLength(60_000);
  expect((await ask(70_000)).json.detail).toContain('more than 65536 bytes of headers');
  const cookie = `a=${'x'.repeat(40_000)}`;
  expect([
    (await tight.get('/a?1', { cookie })).json.detail,
    (await roomy.get('/a?1', { cookie })).status,
  ]).toEqual([expect.stringContaining('limits.headers'), 200]);
});

test('a host none of whose addresses answered is said not to have connected', () => {
  const cause = Object.assign(new AggregateError([]), { code: 'ETIMEDOUT' });
  expect([transportFailure('It', cause).message, neverSent(cause)]).toEqual([
    'It did not accept the connection in time.',
    true,
  ]);
  expect(neverSent(Object.assign(new Error(), { code: 'ETIMEDOUT', syscall: 'read' }))).toBe(false);
});
