import { expect, test } from 'vitest';
import { advanceClock, scenario } from '../support/fixture.ts';
import { barrier, sendJson, until } from '../support/http.ts';

const route = (body, top = '') => `${top}
upstreams:
  api: { url: "\${ORIGIN}" }
  own: { url: "\${ORIGIN}", transparent: true }
routes:
  screen:
    path: /screen/[id]
${body.replace(/^(?=.)/gm, '    ')}`;

test('steps run together unless one names another', async () => {
  const both = barrier();
  const { get, origin } = await scenario(
    route(`
compose:
  team: { upstream: api, path: "/teams/\${steps.user.team}" }
  user: { upstream: api, path: "/users/\${params.id}", query: { lang: "\${query.lang}", v: "\${query.v:-1}" } }
  news: { upstream: api, path: /news }`),
    async (req, res) => {
      if (origin.hits() === 2) both.open();
      await both.opened;
      sendJson(res, req.url.startsWith('/users') ? { team: 'a/b?c' } : req.url);
    },
  );
  expect((await get('/screen/7')).json).toEqual({
    team: '/teams/a%2Fb%3Fc',
    user: { team: 'a/b?c' },
    news: '/news',
  });
  expect(origin.hits('/users/7?v=1')).toBe(1);
});

test.each([
  [500, '{}', 502],
  [401, '{}', 502],
  [404, '{}', 404],
  [429, '{}', 503],
  [200, '{"found":[]}', 404],
  [200, '{"found":', 502],
  [200, `${'['.repeat(65)}${']'.repeat(65)}`, 502],
])('a required step that gets %s %s aborts the others with %s', async (status, body, expected) => {
  const { get, origin } = await scenario(
    route(`
compose:
  slow: { upstream: api, path: /slow }
  main: { upstream: api, path: /main, require: found }`),
    async (req, res) => {
      if (req.url === '/main')
        await until(() => origin.hits('/slow')).then(() => res.writeHead(status).end(body));
    },
  );
  expect((await get('/screen/1')).status).toBe(expected);
  await until(() => origin.requests.every(({ closed }) => closed));
});

test.each([
  ['fails', (res) => sendJson(res, 'down', 500)],
  ['hangs', () => {}],
])('an optional step that %s is null, and the reply is partial and not cached', async (_, misbehave) => {
  let healthy = false;
  const { get, origin } = await scenario(
    route(`
timeout: 3s
cache: 1h
compose:
  main: { upstream: api, path: /main, cache: 1h }
  extra: { upstream: api, path: /extra, optional: true }`),
    (req, res) => (req.url === '/extra' && !healthy ? misbehave(res) : sendJson(res, 'ok')),
  );
  expect(await get('/screen/1')).toMatchObject({
    json: { main: 'ok', extra: null },
    headers: { 'x-postern-partial': 'extra', 'cache-control': 'no-store' },
  });
  healthy = true;
  const whole = await get('/screen/1');
  expect([whole.json.extra, whole.headers['x-postern-partial'], origin.hits('/main')]).toEqual([
    'ok',
    undefined,
    1,
  ]);
});

test('a step posts JSON with its types kept, and its cache tells bodies apart', async () => {
  const { get, origin } = await scenario(
    route(`
params: { id: { type: integer } }
compose:
  search:
    upstream: api
    path: /graphql
    cache: 1h
    body: { query: "{ a }", variables: { id: "\${params.id}", text: "is \${query.q}", none: "\${query.none}" } }`),
    (req, res, { body }) =>
      sendJson(res, { method: req.method, type: req.headers['content-type'], ...JSON.parse(body) }),
  );
  const url = `/screen/7?q=${encodeURIComponent('"${params.id}')}`;
  const variables = { id: 7, text: 'is "${params.id}' };
  expect((await get(url)).json.search).toEqual({
    method: 'POST',
    type: 'application/json',
    query: '{ a }',
    variables,
  });
  await get(url);
  await get('/screen/8');
  expect(origin.hits()).toBe(2);
});

test('a step runs for each item, in order and within its bounds', async () => {
  let running = 0;
  let most = 0;
  const { get } = await scenario(
    route(`
compose:
  list: { upstream: api, path: "/list/\${params.id}" }
  items:
    upstream: api
    forEach: \${steps.list}
    maxItems: 8
    concurrency: 3
    path: /items/\${item.id}
shape: "[steps.items]"`),
    (req, res) => {
      const [, kind, n] = req.url.split('/');
      if (kind === 'list')
        return sendJson(
          res,
          Array.from({ length: Number(n) }, (_, id) => ({ id })),
        );
      most = Math.max(most, ++running);
      const finish = () => {
        running--;
        sendJson(res, Number(n));
      };
      setTimeout(finish, 80 - 10 * n);
    },
  );
  expect((await get('/screen/8')).json).toEqual([0, 1, 2, 3, 4, 5, 6, 7]);
  expect([2, 3]).toContain(most);
  expect((await get('/screen/0')).json).toEqual([]);
  expect((await get('/screen/9')).json.detail).toContain('9 items');
});

test('a step falls back on its stale entry, and a purge reaches it', async () => {
  let respond = (res) => sendJson(res, 'old');
  const { get, gateway } = await scenario(
    route(`
timeout: 1s
compose:
  main: { upstream: api, cache: { ttl: 1m, staleIfError: 1h, tags: [prices] } }`),
    (_, res) => respond(res),
  );
  await get('/screen/1');
  advanceClock(61_000);
  for (respond of [(res) => res.end('not JSON'), () => {}])
    expect((await get('/screen/1')).json).toEqual({ main: 'old' });
  await gateway.admin('purge', { tag: 'prices' });
  expect((await get('/screen/1')).status).toBe(504);
});

test('nothing found is remembered briefly, and each caller gets their own error', async () => {
  const { get, origin } = await scenario(
    route('cache: 1h\ncompose: { main: { upstream: api, require: results } }'),
    (_, res) => sendJson(res, {}),
  );
  const [first, second] = [await get('/screen/1'), await get('/screen/1')];
  expect([second.status, second.headers['cache-control'], origin.hits()]).toEqual([404, 'no-store', 1]);
  expect(second.json.requestId).not.toBe(first.json.requestId);
  advanceClock(30_000);
  await get('/screen/1');
  expect(origin.hits()).toBe(2);
});

test("cookies reach only a transparent step, and keep both caches out of that caller's way", async () => {
  const { get } = await scenario(
    route('cache: 1h\ncompose: { own: { upstream: own, cache: 1h }, third: { upstream: api } }'),
    (req, res) => sendJson(res, req.headers.cookie ?? 'none'),
  );
  for (const cookie of ['a=1', 'a=2'])
    expect((await get('/screen/1', { cookie })).json).toEqual({ own: cookie, third: 'none' });
  expect((await get('/screen/1')).json.own).toBe('none');
});

test.each([
  ['( $f := function($n) { $f($n + 1) }; $f(0) )', 'ran out of time', '200ms'],
  ['( $f := function($n) { 1 + $f($n + 1) }; $f(0) )', 'nested too deeply', '10s'],
  ['$eval(query.code)', 'failed', '10s'],
])('the shape %s is stopped', async (shape, detail, time) => {
  const { get } = await scenario(
    route(
      `compose: { main: { upstream: api } }\nshape: ${JSON.stringify(shape)}`,
      `limits: { expressionTime: ${time} }`,
    ),
    (_, res) => sendJson(res, 1),
  );
  expect((await get('/screen/1?code=1')).json).toMatchObject({
    status: 502,
    detail: expect.stringContaining(detail),
  });
});

test('a shape rewrites the JSON of a proxy, and leaves its errors alone', async () => {
  const { get } = await scenario(
    route(
      `proxy: { upstream: api, path: "/\${params.id}" }\nshape: '{ "name": body.name, "id": params.id, "q": query.q }'`,
    ),
    (req, res) =>
      sendJson(res, { name: 'Ada', hidden: true }, req.url.startsWith('/1') ? 200 : 404, { etag: '"raw"' }),
  );
  const shaped = await get('/screen/1?q=body.hidden');
  expect([shaped.json, shaped.headers.etag]).toEqual([{ name: 'Ada', id: '1', q: 'body.hidden' }, undefined]);
  expect((await get('/screen/2')).status).toBe(404);
});
