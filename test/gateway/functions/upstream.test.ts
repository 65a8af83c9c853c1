import { gzipSync } from 'node:zlib';
import Stripe from 'stripe';
import { expect, test } from 'vitest';
import { ApiError } from '../../../gateway/functions/index.ts';
import { forThisTest } from '../../support/fixture.ts';
import { sendJson, startUpstream, until } from '../../support/http.ts';
import { API_KEY, echo, token, withFunctions } from './support.ts';

const RUN = '\n  one: { path: /one, run: one }';

test("calls by the upstream's own paths, with its key and all the digits of a number", async () => {
  const one = ({ upstream }) =>
    upstream('api').post('/a/{id}.json/[rest]', {
      params: { id: 'x/y?', rest: 12345678901234567890n },
      query: { tag: ['a', 'b'] },
      headers: { 'x-api-key': 'a stand-in' },
      json: { id: 12345678901234567891n },
    });
  const { json } = await (await withFunctions(RUN, { one })).get('/one', {
    cookie: 'a=1',
    'x-request-id': 'r1',
  });
  expect(json).toMatchObject({
    method: 'POST',
    url: '/v1/a/x%2Fy%3F.json/12345678901234567890?tag=a&tag=b',
    body: '{"id":12345678901234567891}',
    headers: { 'x-api-key': API_KEY, 'x-request-id': 'r1', 'content-type': 'application/json' },
  });
  expect(json.headers.cookie).toBeUndefined();
});

test('gives a failure as an ApiError, with long numbers as bigint', async () => {
  const answer = (_, res) =>
    res
      .writeHead(404, { 'content-type': 'application/json', 'content-encoding': 'gzip' })
      .end(gzipSync('{"id":12345678901234567890}'));
  const one = ({ upstream }) =>
    upstream('api')
      .get('/a')
      .catch((error) => [error instanceof ApiError, error.status, typeof error.body.id]);
  expect((await (await withFunctions(RUN, { one }, { answer })).get('/one')).json).toEqual([
    true,
    404,
    'bigint',
  ]);
});

test("sends the user's token, and no token of a guest's or the function's own", async () => {
  const routes = '\n  one: { path: /one, auth: users, run: one }\n  open: { path: /open, run: one }';
  const one = async ({ upstream }) =>
    (await upstream('asUser').get('/me', { headers: { authorization: 'Bearer sdk' } })).headers;
  const { get } = await withFunctions(routes, { one });
  const authorization = `Bearer ${token('ann')}`;
  expect((await get('/one', { authorization })).json.authorization).toBe(authorization);
  expect((await get('/open', { authorization })).json).not.toHaveProperty('authorization');
});

test("is retried, and spends the upstream's budget", async () => {
  let count = 0;
  const answer = (_, res) => sendJson(res, ++count, count === 1 ? 503 : 200);
  const upstreams = '  paid: { url: "${ORIGIN}", retries: 1, budget: 2/1h }';
  const one = ({ upstream }) => upstream('paid').get('/a');
  const { get } = await withFunctions(RUN, { one }, { answer, upstreams });
  expect((await get('/one')).json).toBe(2);
  expect((await get('/one')).json).toMatchObject({ status: 503, code: 'budget_exhausted' });
});

test("its fetch suits Stripe's SDK", async () => {
  const one = ({ upstream }) => {
    const { fetch, baseUrl } = upstream('api');
    const { hostname: host, port } = new URL(baseUrl);
    const httpClient = Stripe.createFetchHttpClient(fetch);
    return new Stripe('unused', { host, port, protocol: 'http', httpClient }).customers.create({
      name: 'Ann',
    });
  };
  const { json } = await (await withFunctions(RUN, { one })).get('/one');
  expect(json).toMatchObject({ url: '/v1/customers', body: 'name=Ann', headers: { 'x-api-key': API_KEY } });
});

test('its fetch takes a Request, and reaches that upstream alone', async () => {
  const strays = [];
  const other = await forThisTest(startUpstream((req, res) => sendJson(res, strays.push(req.url))));
  const answer = (req, res, rest) => {
    const location = { '/v1/away': `${other.url}/v1/a`, '/v1/moved': '/v1/a' }[req.url];
    return location ? res.writeHead(302, { location }).end() : echo(req, res, rest);
  };
  const one = async ({ upstream }) => {
    const { fetch, baseUrl } = upstream('api');
    const outside = [
      `${other.url}/v1/a`,
      new Request(`${other.url}/v1/a`),
      other.url.replace('http:', ''),
      `${baseUrl}x`,
      `${baseUrl}/../a`,
      '/a/%2e%2e/b',
      '/a\\..\\b',
      '/a/.\t./b',
      'a',
    ];
    const refusals = await Promise.all(outside.map((url) => fetch(url).catch((error) => error.name)));
    const put = await (await fetch(new Request(`${baseUrl}/a`, { method: 'PUT', body: 'hi' }))).json();
    const statuses = [(await fetch('/moved')).status, (await fetch('/away')).status];
    return { refusals: [...new Set(refusals)], put: [put.method, put.body], statuses };
  };
  const { get, calls } = await withFunctions(RUN, { one }, { answer });
  expect((await get('/one')).json).toEqual({
    refusals: ['TypeError'],
    put: ['PUT', 'hi'],
    statuses: [200, 302],
  });
  expect(calls).toEqual(['PUT /v1/a', 'GET /v1/moved', 'GET /v1/a', 'GET /v1/away']);
  expect(strays).toEqual([]);
});

test("passes on a stream as it comes, under the upstream's header policy, and ends it with the caller", async () => {
  let closed = false;
  const answer = (_, res) => {
    res.on('close', () => (closed = true));
    res.writeHead(200, { 'set-cookie': 'a=1' }).write('first');
  };
  const { url } = await withFunctions(
    RUN,
    { one: ({ upstream }) => upstream('api').fetch('/a') },
    { answer },
  );
  const response = await fetch(`${url}/api/one`);
  const reader = response.body.getReader();
  expect(String(Buffer.from((await reader.read()).value))).toBe('first');
  expect(response.headers.has('set-cookie')).toBe(false);
  await reader.cancel();
  await until(() => closed);
});

test('lets go of a body that the function leaves unread, and of a call that it aborts', async () => {
  let closed = 0;
  const controller = new AbortController();
  const answer = (req, res) => {
    res.on('close', () => closed++);
    if (req.url === '/v1/unread') res.write('x');
    else controller.abort();
  };
  const one = async ({ upstream }) => {
    const { fetch } = upstream('api');
    await fetch('/unread');
    return fetch('/hung', { signal: controller.signal }).catch((error) => error.name);
  };
  expect((await (await withFunctions(RUN, { one }, { answer })).get('/one')).json).toBe('AbortError');
  await until(() => closed === 2);
});

// The test runner fails the run for an unhandled rejection, as Node would end the gateway.
test('calls that are awaited in turn leave no unhandled rejection when the caller leaves', async () => {
  let hasEnded = false;
  const one = async ({ upstream }) => {
    const api = upstream('api');
    const started = [api.get('/a'), api.get('/b'), api.request('GET', '/c'), api.fetch('/d')];
    try {
      for (const call of started) await call;
    } finally {
      hasEnded = true;
    }
  };
  const { url, calls } = await withFunctions(RUN, { one }, { answer: () => {} });
  const controller = new AbortController();
  const leaving = fetch(`${url}/api/one`, { signal: controller.signal });
  await until(() => calls.length === 4);
  controller.abort();
  await expect(leaving).rejects.toThrow();
  await until(() => hasEnded);
});

test('a call that the function does not await is refused, with a warning', async () => {
  const one = ({ upstream }) => void upstream('api').post('/events', { json: 1 });
  const { get, calls, logs } = await withFunctions(RUN, { one });
  expect((await get('/one')).status).toBe(204);
  const warning = await until(() => logs.find(({ msg }) => msg.includes('await each call')));
  expect([warning.route, warning.upstream, calls]).toEqual(['one', 'api', []]);
});

test("a client that is kept does not call for another request with the first one's user", async () => {
  let kept;
  const one = ({ upstream }) => {
    kept ??= upstream('asUser');
    return kept.get('/me');
  };
  const { get, calls } = await withFunctions('\n  one: { path: /one, auth: users, run: one }', { one });
  expect((await get('/one', { authorization: `Bearer ${token('ann')}` })).status).toBe(200);
  expect((await get('/one', { authorization: `Bearer ${token('bob')}` })).status).toBe(500);
  expect(calls).toHaveLength(1);
});

test('sends a body of limits.result, and no more', async () => {
  const one = async ({ query, upstream }) =>
    (await upstream('api').fetch('/a', { method: 'POST', body: 'x'.repeat(Number(query.n)) })).status;
  const { get, calls } = await withFunctions(RUN, { one }, { top: 'limits: { result: 1kb }' });
  expect((await get('/one?n=1024')).json).toBe(200);
  expect((await get('/one?n=1025')).status).toBe(502);
  expect(calls).toHaveLength(1);
});
