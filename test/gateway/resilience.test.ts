import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { scenario, tally, times } from '../support/fixture.ts';
import { barrier, freePort, open, sendJson, until } from '../support/http.ts';

const routesFor = (upstream, route = '') => `
upstreams:
  api: { url: "\${ORIGIN}", ${upstream} }
  other: { url: "\${ORIGIN}/other" }
routes:
  api: { path: "/a/[[...rest]]", methods: [GET, POST, PUT], proxy: { upstream: api }, ${route} }
  other: { path: /other, proxy: { upstream: other } }
`;
const answering =
  (...statuses) =>
  (_, res) =>
    sendJson(res, 'x', statuses.length > 1 ? statuses.shift() : statuses[0]);
const upstreamState = async (gateway) => (await gateway.admin('stats')).json.upstreams.api;

test('the deadline answers 504 and aborts the call', async () => {
  const { get, origin } = await scenario(routesFor('retries: 3', 'timeout: 500ms'), () => {});
  expect((await get('/a')).json).toMatchObject({ status: 504, code: 'upstream_timeout' });
  await until(() => origin.requests[0].closed);
  expect(origin.hits()).toBe(1);
});

test('a refused connection is 502, with no address in it', async () => {
  const port = await freePort();
  const routes = `upstreams: { gone: { url: "http://127.0.0.1:${port}" } }\nroutes: { a: { path: /a, proxy: { upstream: gone } } }`;
  const reply = await (await scenario(routes, () => {})).get('/a');
  expect(reply.json).toMatchObject({
    code: 'upstream_failed',
    detail: 'The upstream "gone" refused the connection.',
  });
});

test.each([
  ['GET', [503, 502, 200], 200, 3],
  ['GET', [503], 503, 3],
  ['GET', [404, 200], 404, 1],
  ['GET', [429, 200], 429, 1],
  ['PUT', [503, 200], 200, 2],
  ['POST', [503, 200], 503, 1],
])('%s answered %j with two retries gives %s after %s calls', async (method, statuses, status, calls) => {
  const { gateway, origin } = await scenario(routesFor('retries: 2'), answering(...statuses));
  const body = method === 'GET' ? undefined : 'payload';
  expect((await gateway.request('/api/a', { method, body })).status).toBe(status);
  expect(origin.requests.map((seen) => String(seen.body))).toEqual(Array(calls).fill(body ?? ''));
});

test('Retry-After is waited out if the deadline allows, and relayed if not', async () => {
  const arrivals = [];
  const { get } = await scenario(routesFor('retries: 1'), (req, res) => {
    arrivals.push(performance.now());
    if (req.url === '/long') sendJson(res, 'later', 429, { 'retry-after': '120' });
    else sendJson(res, 'x', arrivals.length === 1 ? 429 : 200, { 'retry-after': '1' });
  });
  expect((await get('/a/short')).status).toBe(200);
  expect(arrivals[1] - arrivals[0]).toBeGreaterThanOrEqual(1000);
  expect(await get('/a/long')).toMatchObject({ status: 429, json: 'later' });
  const paused = await get('/a/short');
  expect([paused.status, paused.json.code, arrivals.length]).toEqual([503, 'budget_exhausted', 3]);
  expect(Number(paused.headers['retry-after'])).toBeGreaterThan(100);
});

test.each([
  ['retryAfter: 1m', 503],
  ['retries: 0', 200],
  ['transparent: true, retryAfter: 1m', 200],
])('after a bare 429 under %s the next call gets %s', async (upstream, status) => {
  const { get } = await scenario(routesFor(upstream), answering(429, 200));
  await get('/a');
  expect((await get('/a')).status).toBe(status);
});

test('the breaker opens, lets one probe through, and closes', async () => {
  const probe = barrier();
  let healthy = false;
  const { get, origin, gateway } = await scenario(
    routesFor('breaker: { failures: 3, cooldown: 1500ms }'),
    (req, res) =>
      healthy
        ? probe.opened.then(() => sendJson(res, 'up'))
        : sendJson(res, 'x', req.url === '/missing' ? 404 : 500),
  );
  for (const path of ['/a', '/a', '/a/missing', '/a', '/a', '/a']) await get(path);
  const refused = await get('/a');
  expect([refused.json.code, origin.hits()]).toEqual(['circuit_open', 6]);
  expect(refused.headers['retry-after']).toMatch(/^[12]$/);
  healthy = true;
  await until(async () => (await upstreamState(gateway)).breaker === 'half-open');
  const first = get('/a');
  await until(() => origin.hits() === 7);
  expect((await get('/a')).json.code).toBe('circuit_open');
  probe.open();
  expect([(await first).status, (await get('/a')).status]).toEqual([200, 200]);
});

test('a timeout counts against the breaker, and a client that leaves does not', async () => {
  const { get, origin, gateway } = await scenario(
    routesFor('breaker: { failures: 1, cooldown: 1h }', 'timeout: 2s'),
    () => {},
  );
  const { req } = open(gateway.url, '/api/a');
  req.end();
  await until(() => origin.hits());
  req.destroy();
  await until(() => origin.requests[0].closed);
  expect([(await get('/a')).status, (await get('/a')).status]).toEqual([504, 503]);
});

test('concurrency queues up to its bound, and does not hold up another upstream', async () => {
  const held = barrier();
  const { get, origin, gateway } = await scenario(
    routesFor('concurrency: { limit: 2, queue: 3 }'),
    (req, res) => {
      // The slot is held until the body ends, not just until the headers.
      res.write('x');
      if (req.url === '/other') res.end();
      else held.opened.then(() => res.end());
    },
  );
  const replies = times(5, () => get('/a/slow'));
  await until(async () => (await upstreamState(gateway)).queued === 3);
  expect((await get('/a/slow')).json).toMatchObject({ status: 503, code: 'overloaded' });
  expect((await get('/other')).status).toBe(200);
  await sleep(50);
  expect(origin.hits('/slow')).toBe(2);
  held.open();
  expect(tally(await replies)).toEqual({ 200: 5 });
  await until(async () => (await upstreamState(gateway)).active === 0);
});

test('upstreams of one group draw on one budget', async () => {
  const budget = 'budget: { limit: [9/1m, 3/1h], group: vendor }';
  const routes = routesFor(budget).replace('/other" }', `/other", ${budget} }`);
  const { get, origin } = await scenario(routes, answering(200));
  expect(tally(await times(8, (n) => get(n % 2 ? '/a' : '/other')))).toEqual({ 200: 3, 503: 5 });
  expect(origin.hits()).toBe(3);
});
