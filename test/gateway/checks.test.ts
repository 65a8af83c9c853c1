import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { advanceClock, forThisTest, scenario } from '../support/fixture.ts';
import { SIGNING_KEY, token } from '../support/gateway.ts';
import { bearer, userToken } from '../support/guards.ts';
import { request, sendJson, startUpstream, until } from '../support/http.ts';

const file = (routes) => `
upstreams:
  api: { url: "\${ORIGIN}" }
  patient: { url: "\${ORIGIN}", retries: 1 }
auth:
  users: { jwt: { secret: "\${GATEWAY_SIGNING_KEY}" } }
routes:
${routes.replace(/^(?=.)/gm, '  ')}`;
const route = (keys) => file(`r:\n  path: /r\n${keys.replace(/^(?=.)/gm, '  ')}`);
const as = (claims) => bearer(userToken(claims, SIGNING_KEY));
const answer = (body) => (_, res) => sendJson(res, body);
const callsTo = (origin) => origin.requests.map(({ method, url }) => `${method} ${url}`);
const post = (gateway, path, json, headers) =>
  gateway.request(`/api${path}`, { method: 'POST', json, headers });
const problemOf = ({ status, text }) => [status, JSON.parse(text).code, JSON.parse(text).detail];

describe("a route's require", () => {
  test('sees params, query, user and body, bare and as variables', async () => {
    const { gateway, origin } = await scenario(
      file(`
r:
  path: /r/[id]
  methods: [POST]
  auth: users
  query: { n: integer }
  body: { schema: { type: object } }
  require: params.id = user.sub and $params.id = $user.sub and query.n = $body.n and $query.n = body.n
  proxy: { upstream: api }`),
      answer({}),
    );
    const ann = as({ sub: 'ann' });
    expect((await post(gateway, '/r/ann?n=1', { n: 1 }, ann)).status).toBe(200);
    expect(problemOf(await post(gateway, '/r/bob?n=1', { n: 1 }, ann)).slice(0, 2)).toEqual([
      403,
      'forbidden',
    ]);
    expect((await post(gateway, '/r/ann?n=2', { n: 1 }, ann)).status).toBe(403);
    // The other guards come first.
    expect((await post(gateway, '/r/bob?n=1', { n: 1 })).status).toBe(401);
    expect((await post(gateway, '/r/bob?n=x', { n: 1 }, ann)).status).toBe(400);
    expect(origin.requests).toHaveLength(1);
  });

  test('passes on true alone, and refuses when it fails to run', async () => {
    const { get } = await scenario(
      route(`auth: users\nrequire: 'user.fails ? user.sub > 1 : user.ok'\nproxy: { upstream: api }`),
      answer({}),
    );
    for (const ok of ['true', 1, [true, true], { a: 1 }, null, undefined, false])
      expect([ok, (await get('/r', as({ ok }))).status]).toEqual([ok, 403]);
    expect((await get('/r', as({ fails: true }))).status).toBe(403);
    expect((await get('/r', as({ ok: true }))).status).toBe(200);
  });

  test('comes before the cache', async () => {
    const { get, origin } = await scenario(
      route(`auth: users\ncache: 1m\nrequire: user.iat > 100\nproxy: { upstream: api }`),
      answer({}),
    );
    // Tokens that differ only in `iat` share their entries.
    const statuses = [];
    for (const iat of [200, 300, 50]) statuses.push((await get('/r', as({ iat }))).status);
    expect([statuses, origin.requests.length]).toEqual([[200, 200, 403], 1]);
  });

  test('leaves a single-use URL unused when it refuses, as does a missing value', async () => {
    const { get } = await scenario(
      route(`
auth: users
signed: { once: true }
require: user.sub = "ann"
proxy: { upstream: api, query: { org: "\${user.org:?}" } }`),
      answer({}),
    );
    const url = `/r?token=${token('r', { jti: 'one' }, { expiresIn: 600 })}`;
    expect((await get(url, as({ sub: 'bob', org: 'a' }))).status).toBe(403);
    expect((await get(url, as({ sub: 'ann' }))).status).toBe(403);
    expect((await get(url, as({ sub: 'ann', org: 'a' }))).status).toBe(200);
    expect(problemOf(await get(url, as({ sub: 'ann', org: 'a' })))[1]).toBe('signature_used');
  });

  test.each([
    'compose: { a: { upstream: api } }',
    'fetch: { allow: [localhost] }',
    'favicon: { allow: [localhost] }',
    'image: { allow: [localhost], widths: [64] }',
  ])('guards %s', async (handler) => {
    const { get } = await scenario(route(`require: 1 = 2\n${handler}`), answer({}));
    expect(problemOf(await get('/r?url=https://localhost/')).slice(0, 2)).toEqual([403, 'forbidden']);
  });

  test('guards a local route', async () => {
    const { gateway } = await scenario(route('require: query.a = "1"\nlocal: true'), answer({}));
    const app = await forThisTest(
      startUpstream(async (req, res) => (await gateway.gateway.admit('r', req, res)) && res.end('the app'), {
        streaming: true,
      }),
    );
    expect(problemOf(await request(app.url, '/api/r?a=2')).slice(0, 2)).toEqual([403, 'forbidden']);
    expect((await request(app.url, '/api/r?a=1')).text).toBe('the app');
  });

  test('guards a WebSocket', async () => {
    const { gateway, origin } = await scenario(
      route('require: query.a = "1"\nproxy: { upstream: api, websocket: true }'),
      answer({}),
    );
    const server = new WebSocketServer({ server: origin.server });
    await expect(once(new WebSocket(`${gateway.url}/api/r?a=2`), 'open')).rejects.toThrow('403');
    expect(server.clients.size).toBe(0);
    const socket = new WebSocket(`${gateway.url}/api/r?a=1`);
    await once(socket, 'open');
    socket.terminate();
  });

  test('is not passed by another spelling of its path', async () => {
    const { get } = await scenario(
      file(`
admin: { path: /admin, require: 1 = 2, proxy: { upstream: api, path: /admin } }
rest: { path: "/[...rest]", proxy: { upstream: api } }`),
      answer({}),
    );
    expect((await get('/Admin')).status).toBe(400);
    expect((await get('/Other')).status).toBe(200);
  });
});

describe('a write', () => {
  const edit = (check) =>
    route(`
methods: [POST]
auth: users
compose:
  save: { upstream: api, method: PUT, path: /save }
  post: { upstream: api, path: /post, ${check} }
  other: { upstream: api, path: /other }`);

  test.each([
    ['require: author = $user.sub', [404, 'not_found', 'Nothing was found for "post".']],
    ['require: author = $user.sub, forbidden: Not yours.', [403, 'forbidden', 'Not yours.']],
    ['failWhen: author != $user.sub', [502, 'upstream_failed', expect.stringContaining('failWhen')]],
  ])('waits for %s', async (check, problem) => {
    // The check answers only once a step that started beside it has been heard.
    const { gateway, origin } = await scenario(edit(check), async (req, res) => {
      if (req.url === '/post') await until(() => callsTo(origin).includes('GET /other'));
      sendJson(res, { author: 'ann' });
    });
    expect(problemOf(await post(gateway, '/r', undefined, as({ sub: 'bob' })))).toEqual(problem);
    expect((await post(gateway, '/r', undefined, as({ sub: 'ann' }))).status).toBe(200);
    expect(callsTo(origin).filter((call) => call.startsWith('PUT'))).toHaveLength(1);
    expect(callsTo(origin).at(-1)).toBe('PUT /save');
  });

  test('waits for every item of a check, and not for a skipped or optional one', async () => {
    const { gateway, origin } = await scenario(
      route(`
methods: [POST]
body: { schema: { type: object } }
compose:
  save: { upstream: api, method: PUT, path: /save }
  each: { upstream: api, forEach: "\${body.ids}", path: "/\${item}", require: url != "/bad" }
  skipped: { upstream: api, when: "false", require: "false" }
  extra: { upstream: api, path: /extra, optional: true, require: "false" }`),
      async (req, res) => {
        if (req.url === '/extra') await until(() => callsTo(origin).includes('PUT /save'));
        sendJson(res, { url: req.url });
      },
    );
    expect((await post(gateway, '/r', { ids: ['a', 'bad'] })).status).toBe(404);
    const reply = await post(gateway, '/r', { ids: ['a', 'b'] });
    expect(reply.status).toBe(200);
    expect(callsTo(origin).filter((call) => call.startsWith('PUT'))).toHaveLength(1);
  });

  test('with a check of its own goes before the writes below it, whatever the names', async () => {
    const { gateway, origin } = await scenario(
      route(`
methods: [POST]
compose:
  "2": { upstream: api, method: PUT, path: /first, failWhen: errors }
  "1": { upstream: api, method: PUT, path: /second, failWhen: errors }`),
      answer({ errors: ['no'] }),
    );
    expect((await post(gateway, '/r')).status).toBe(502);
    expect(callsTo(origin)).toEqual(['PUT /first']);
  });

  test("is not made when a later step's required value is missing", async () => {
    const { gateway, origin } = await scenario(
      route(`
methods: [POST]
auth: users
compose:
  save: { upstream: api, method: PUT }
  after: { upstream: api, needs: save, query: { a: "\${query.a:?}" } }
  maybe: { upstream: api, when: query.b, query: { org: "\${user.org:?}" } }`),
      answer({}),
    );
    expect((await post(gateway, '/r', undefined, as({}))).status).toBe(400);
    expect((await post(gateway, '/r?a=1&b=1', undefined, as({}))).status).toBe(403);
    expect((await post(gateway, '/r?a=1', undefined, as({}))).status).toBe(200);
    expect(callsTo(origin)).toEqual(['PUT /', 'GET /?a=1']);
  });
});

test('needs: a step runs after those it names, unless one of them fails the route', async () => {
  const { get, origin } = await scenario(
    route(`
compose:
  last: { upstream: api, path: /last, needs: [first, extra] }
  first: { upstream: api, path: "/\${query.first}" }
  extra: { upstream: api, path: /missing, optional: true, needs: first }`),
    (req, res) => res.writeHead(req.url === '/missing' ? 404 : 204).end(),
  );
  expect((await get('/r?first=missing')).status).toBe(404);
  expect((await get('/r?first=there')).status).toBe(200);
  expect(callsTo(origin)).toEqual(['GET /missing', 'GET /there', 'GET /missing', 'GET /last']);
});

test("forbidden: the upstream's own 404 stays one, and nothing stale stands in for the 403", async () => {
  let state = { open: true };
  const { get } = await scenario(
    route(`
cache: { ttl: 1m, staleIfError: 1h }
compose:
  a: { upstream: api, require: open, forbidden: It is closed. }`),
    (_, res) => (state ? sendJson(res, state) : res.writeHead(404).end()),
  );
  expect((await get('/r')).status).toBe(200);
  advanceClock(120_000);
  state = { open: false };
  expect(problemOf(await get('/r'))).toEqual([403, 'forbidden', 'It is closed.']);
  state = undefined;
  expect((await get('/r')).status).toBe(404);
});

describe('a read-only step', () => {
  test.each([
    ['readOnly: true', 200, 2],
    ['cache: 1m', 200, 2],
    ['readOnly: false', 502, 1],
  ])('with %s gives %i after %i attempts', async (key, status, attempts) => {
    const { get, origin } = await scenario(
      route(`compose: { a: { upstream: patient, body: {}, ${key} } }`),
      (_, res) => res.writeHead(origin.requests.length === 1 ? 503 : 204).end(),
    );
    expect([(await get('/r')).status, origin.requests.length]).toEqual([status, attempts]);
  });

  test('with a cache gives hits to a POST route, until a write runs', async () => {
    const { gateway, origin } = await scenario(
      route(`
methods: [POST]
body: { schema: { type: object } }
compose:
  found: { upstream: api, path: /search, body: "\${body.q}", cache: 1m }
  saved: { upstream: api, path: /save, body: {}, when: body.save, needs: found }`),
      answer({}),
    );
    for (const body of [{ q: 1 }, { q: 2 }, { q: 1 }, { q: 1, save: true }, { q: 1 }])
      await post(gateway, '/r', body);
    expect(callsTo(origin)).toEqual(['POST /search', 'POST /search', 'POST /save', 'POST /search']);
  });

  test.each([
    ['', 1],
    ['purge: { routes: [list] }', 2],
  ])('beside "%s" leaves %i reads of its path', async (purge, reads) => {
    const { gateway, get, origin } = await scenario(
      file(`
list: { path: /r, cache: 1m, proxy: { upstream: api } }
search:
  path: /r
  methods: [POST]
  compose: { a: { upstream: api, body: {}, readOnly: true } }
  ${purge}`),
      answer({}),
    );
    await get('/r');
    await post(gateway, '/r');
    await get('/r');
    expect(callsTo(origin).filter((call) => call === 'GET /')).toHaveLength(reads);
  });
});

describe('a required value', () => {
  const step = (keys) => `compose: { a: { upstream: api, ${keys} } }`;

  test.each([
    'proxy: { upstream: api, path: "/VALUE" }',
    'proxy: { upstream: api, query: { a: "x-VALUE" } }',
    'proxy: { upstream: api, headers: { x-a: "VALUE" } }',
    'proxy: { upstream: api }\npurge: { tags: ["VALUE"] }',
    step('body: { deep: [{ a: "VALUE" }] }'),
    step('form: { a: "VALUE" }'),
    step('forEach: "VALUE"'),
    step('forEach: "VALUE", when: "true"'),
    step('cache: { ttl: 1m, tags: ["VALUE"] }, when: "true"'),
  ])('in %s', async (keys) => {
    const { gateway, origin } = await scenario(
      route(`methods: [POST]\nauth: users\n${keys.replace('VALUE', '${user.org:?}')}`),
      answer({}),
    );
    const ask = (org) => post(gateway, '/r', undefined, as({ org }));
    for (const org of [undefined, null, '', [], [''], {}])
      expect(problemOf(await ask(org))).toEqual([403, 'forbidden', 'This route needs a value for user.org.']);
    expect(origin.requests).toEqual([]);
    for (const org of ['a', 0, false, ['a']]) expect((await ask(org)).status).toBe(200);
  });

  test.each([
    ['body.rows', 400, 'This route needs a value for body.rows.1.v.'],
    ['steps.a.rows', 502, 'An earlier step gave no value for item.v.'],
  ])('that one item of %s lacks stops the writes for all of them', async (list, status, detail) => {
    const rows = [{ v: 1 }, {}];
    const { gateway, origin } = await scenario(
      route(`
methods: [POST]
body: { schema: { type: object } }
compose:
  a: { upstream: api }
  b: { upstream: api, needs: a, forEach: "\${${list}}", concurrency: 1, body: { v: "\${item.v:?}" } }`),
      answer({ rows }),
    );
    expect((await post(gateway, '/r', { rows })).json).toMatchObject({ status, detail });
    expect(callsTo(origin)).toEqual(['GET /']);
  });

  test("is a guest's 403, a caller's 400 and an earlier step's 502", async () => {
    const { get } = await scenario(
      route(`
auth: { use: users, optional: true }
cache: { ttl: 1m, tags: ["\${query.tag:?Name a tag.}"] }
compose:
  a: { upstream: api, query: { user: "\${user.sub:?}" } }
  b: { upstream: api, query: { id: "\${steps.a.id:?}" } }`),
      answer({}),
    );
    expect((await get('/r?tag=t')).status).toBe(403);
    expect(JSON.parse((await get('/r?tag=', as({}))).text)).toMatchObject({
      status: 400,
      detail: 'Name a tag.',
      errors: [{ in: 'query', field: 'tag', message: 'is required' }],
    });
    expect((await get('/r?tag=t', as({}))).status).toBe(502);
  });
});

test('an empty list is sent as empty, and never left out', async () => {
  const { gateway, origin } = await scenario(
    route(`
methods: [POST]
auth: users
body: { schema: { type: object } }
compose:
  a:
    upstream: api
    path: /orgs/\${user.orgs:-none}
    query: { org: "\${user.orgs}", id: "\${user.orgs.id}", ids: "\${body.ids}" }
    headers: { x-orgs: "\${user.orgs}" }
    form: { org: "\${user.orgs}" }
  b: { upstream: api, needs: a, body: { orgs: "\${user.orgs}" } }`),
    answer({}),
  );
  await post(gateway, '/r', { ids: [] }, as({ orgs: [] }));
  const [{ url, headers, body }, second] = origin.requests;
  expect([url, headers['x-orgs'], String(body)]).toEqual(['/orgs/none?org=&id=&ids=', '', 'org=']);
  expect(String(second.body)).toBe('{"orgs":[]}');
});

describe('$params, $query, $user and $body', () => {
  const ALL = '$params.id & $query.q & $user.sub & $body.b';
  const HOLDS = `${ALL} = "12ann3"`;

  test.each([
    ["a proxy's shape", `proxy: { upstream: api }\n  shape: ${ALL}`, '"12ann3"'],
    ["a composition's shape", `compose: { a: { upstream: api } }\n  shape: ${ALL}`, '"12ann3"'],
    ['when', `compose: { a: { upstream: api, when: ${HOLDS} } }`, '{"a":{"b":"reply"}}'],
    ['require', `compose: { a: { upstream: api, require: ${HOLDS} } }`, '{"a":{"b":"reply"}}'],
    ['failWhen', `compose: { a: { upstream: api, optional: true, failWhen: ${HOLDS} } }`, '{"a":null}'],
  ])('are bound in %s', async (_, keys, text) => {
    const { gateway } = await scenario(
      file(
        `r:\n  path: /r/[id]\n  methods: [POST]\n  auth: users\n  body: { schema: { type: object } }\n  ${keys}`,
      ),
      answer({ b: 'reply' }),
    );
    expect((await post(gateway, '/r/1?q=2', { b: 3 }, as({}))).text).toBe(text);
  });
});
