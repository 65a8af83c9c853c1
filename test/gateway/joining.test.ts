import { createHmac } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { advanceClock, scenario, tally, times } from '../support/fixture.ts';
import { SIGNING_KEY } from '../support/gateway.ts';
import { barrier, sendJson, until } from '../support/http.ts';

const BIG = '9007199254740993';
const route = (body) => `
upstreams:
  api: { url: "\${ORIGIN}/v2", retryAfter: 1m, query: { key: "\${API_KEY:-a-key-of-the-api}" } }
  own: { url: "\${ORIGIN}/v2", transparent: true }
auth:
  users: { jwt: { secret: "\${GATEWAY_SIGNING_KEY}" } }
routes:
  screen:
    path: /screen
    methods: [GET, POST]
${body.replace(/^(?=.)/gm, '    ')}`;
const raw = (res, body, type = 'application/json', status = 200) =>
  res.writeHead(status, { 'content-type': type }).end(body);
const echo = (req, res) => sendJson(res, req.url.replace(/[?&]key=.*/, ''));

/** Signed by hand, since a library would round the numbers. */
function tokenOf(claims) {
  const signed = ['{"alg":"HS256"}', claims].map((part) => Buffer.from(part).toString('base64url')).join('.');
  return `${signed}.${createHmac('sha256', SIGNING_KEY).update(signed).digest('base64url')}`;
}

describe('exact numbers', () => {
  test('go from one step into the path, query, headers and body of the next, and into the reply', async () => {
    const { get, origin } = await scenario(
      route(`
compose:
  a: { upstream: own, path: /a }
  b:
    upstream: own
    path: /orders/\${steps.a.id}
    query: { id: "\${steps.a.id}" }
    headers: { x-id: "\${steps.a.id}" }
    body: { id: "\${steps.a.id}", all: "\${steps.a}", fixed: ${BIG} }`),
      (_, res) => raw(res, `{"id":${BIG}}`),
    );
    expect((await get('/screen')).text).toBe(`{"a":{"id":${BIG}},"b":{"id":${BIG}}}`);
    const { url, headers, body } = origin.requests[1];
    expect([url, headers['x-id']]).toEqual([`/v2/orders/${BIG}?id=${BIG}`, BIG]);
    expect(String(body)).toBe(`{"id":${BIG},"all":{"id":${BIG}},"fixed":${BIG}}`);
  });

  test("in a caller's body are validated as numbers and sent on whole", async () => {
    const { gateway, origin } = await scenario(
      route(`
body: { schema: { properties: { ids: { type: array, uniqueItems: true, items: { type: integer } } } } }
compose:
  a: { upstream: own, path: /a, body: "\${body.ids}" }`),
      echo,
    );
    const post = (body) =>
      gateway.request('/api/screen', {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body,
      });
    expect((await post(`{"ids":[${BIG},9007199254740992]}`)).status).toBe(200);
    expect(String(origin.requests[0].body)).toBe(`[${BIG},9007199254740992]`);
    expect((await post(`{"ids":[${BIG},${BIG}]}`)).status).toBe(400);
  });

  test('in claims keep two users apart', async () => {
    const { get } = await scenario(
      route(`
auth: users
cache: 1h
proxy: { upstream: api, path: "/\${user.sub}/\${user.org}/\${user.https://shop.test/roles}" }`),
      echo,
    );
    const as = (org) => {
      const claims = `{"sub":${BIG},"org":${org},"https://shop.test/roles":["a","b"],"exp":4000000000}`;
      return get('/screen', { authorization: `Bearer ${tokenOf(claims)}` });
    };
    expect((await as(BIG)).json).toBe(`/v2/${BIG}/${BIG}/a%2Cb`);
    expect((await as('9007199254740992')).json).toBe(`/v2/${BIG}/9007199254740992/a%2Cb`);
  });

  test('in a signed URL keep their digits', async () => {
    const { get } = await scenario(route('signed: true\nproxy: { upstream: own, path: /a }'), echo);
    expect((await get(`/screen?token=${tokenOf(`{"sub":"screen","id":${BIG}}`)}`)).json).toBe(
      `/v2/a?id=${BIG}`,
    );
  });
});

test('a hundred callers at once each get a grouping of 900 rows', async () => {
  const items = Array.from({ length: 900 }, (_, id) => ({ id: `i${id}`, name: `n${id}`, price: id }));
  const all = barrier();
  const { get, origin } = await scenario(
    route(`proxy: { upstream: api, path: /items }\nshape: 'body.items{id: {"name": name, "p": price * 2}}'`),
    async (_, res) => {
      if (origin.hits() === 100) all.open();
      await all.opened;
      sendJson(res, { items });
    },
  );
  const replies = await times(100, () => get('/screen'));
  expect(tally(replies)).toEqual({ 200: 100 });
  expect(replies[99].json.i899).toEqual({ name: 'n899', p: 1798 });
});

test.each([
  [
    'proxy: { upstream: api, path: /a }\nshape: $number(body.iban)',
    "The route's shape failed",
    'D3030 at position 8',
  ],
  ['proxy: { upstream: api, path: /a }\nshape: $error(body.iban)', "The route's shape failed", 'D3137'],
  [
    'compose: { a: { upstream: api, path: /a, require: iban + 1 } }',
    'The "require" of step "a" failed',
    'T2001',
  ],
  ['compose: { a: { upstream: api, path: /broken } }', 'to the step "a" is not valid JSON', 'not valid'],
  [
    'proxy: { upstream: api, path: /broken }\nshape: body',
    "for the route's shape is not valid JSON",
    'not valid',
  ],
])('a failure names its place and no data: %s', async (body, detail, logged) => {
  const { get, gateway } = await scenario(route(body), (req, res) =>
    raw(res, `{"iban":"DE89370400"${req.url.includes('broken') ? '' : '}'}`),
  );
  const reply = await get('/screen');
  expect([reply.status, reply.json.detail]).toEqual([502, expect.stringContaining(detail)]);
  await until(() => gateway.output().includes(logged));
  expect(reply.text + gateway.output()).not.toContain('DE89');
});

test.each([
  [[{ id: 4 }, { id: 9 }, {}], '/v2/b?id=4&id=9', ['/v2/c/4', '/v2/c/9']],
  [[{ id: [4, 9] }], '/v2/b?id=4&id=9', ['/v2/c/4', '/v2/c/9']],
  [[{ id: 4 }], '/v2/b?id=4', ['/v2/c/4']],
  [[], '/v2/b?id=', []],
])('a placeholder reads a field of each item of %j', async (items, b, c) => {
  const { get } = await scenario(
    route(`
compose:
  a: { upstream: api, path: /a }
  b: { upstream: api, path: /b, query: { id: "\${steps.a.items.id}" } }
  c: { upstream: api, path: "/c/\${item}", forEach: "\${steps.a.items.id}" }
  d: { upstream: api, path: "/d/\${steps.a.@odata.count}/\${steps.a.items.length}" }`),
    (req, res) =>
      req.url.startsWith('/v2/a') ? sendJson(res, { items, '@odata.count': 7 }) : echo(req, res),
  );
  expect((await get('/screen')).json).toMatchObject({ b, c, d: `/v2/d/7/${items.length}` });
});

test.each([
  ['text/html,application/xhtml+xml,*/*;q=0.8', 'application/json'],
  ['*/*', 'application/json'],
  ['application/vnd.shop.v2+json', 'application/vnd.shop.v2+json'],
])('a shape turns Accept: %s into %s', async (accept, sent) => {
  const { get } = await scenario(route('proxy: { upstream: api, path: /a }\nshape: body'), (req, res) =>
    sendJson(res, req.headers.accept),
  );
  expect((await get('/screen', { accept })).json).toBe(sent);
});

test.each([
  [200, 'application/json; charset=ISO-8859-1', Buffer.from('"é"', 'latin1'), 'é'],
  [200, 'application/json; charset=ISO-8859-1', Buffer.from('"é"'), 'é'],
  [200, 'application/json;charset="utf-16le"', Buffer.from('"é"', 'utf16le'), 'é'],
  [200, 'application/json; charset=nonsense', Buffer.from('\ufeff"é"'), 'é'],
  [201, 'application/json', '', null],
  [202, 'text/plain', ' ', null],
])('a %s of %s is read, by a step and by a shape', async (status, type, body, expected) => {
  for (const handler of [
    'compose: { a: { upstream: api, body: {} } }',
    `proxy: { upstream: api }\nshape: '{"a": body}'`,
  ]) {
    const { get } = await scenario(route(handler), (_, res) => raw(res, body, type, status));
    expect((await get('/screen')).json).toEqual({ a: expected });
  }
});

test.each([
  ['GET', 301, '/v2/new?x=1&key=old', '/v2/new?x=1&key=a-key-of-the-api'],
  ['GET', 307, 'new', '/v2/new?key=a-key-of-the-api'],
  ['POST', 303, '/v2/new', '/v2/new?key=a-key-of-the-api'],
  ['POST', 307, '/v2/new', undefined],
  ['GET', 302, '/v2/old', undefined],
  ['GET', 302, '/v2x/new', undefined],
  ['GET', 302, '/v2/..%2fnew', undefined],
  ['GET', 302, 'http://localhost:PORT/v2/new', undefined],
])("a step's %s that gets %s to %s", async (method, status, location, followed) => {
  const { get, origin } = await scenario(
    route(`compose: { a: { upstream: api, path: /old, method: ${method} } }`),
    (req, res) =>
      req.url.includes('new')
        ? sendJson(res, `${req.method} ${req.url}`)
        : res.writeHead(status, { location: location.replace('PORT', origin.port) }).end(),
  );
  const reply = await get('/screen');
  if (followed) expect(reply.json).toEqual({ a: `GET ${followed}` });
  else expect([reply.status, origin.hits()]).toEqual([502, location === '/v2/old' ? 6 : 1]);
});

test.each(['', 'cache: 1h\n'])(
  "a transparent step's cookie reaches only the caller who caused the call (%j)",
  async (cache) => {
    const { get, origin } = await scenario(
      route(`${cache}compose:
  a: { upstream: own, path: /a, cache: 1h }
  b: { upstream: api, path: /b }`),
      (req, res) => sendJson(res, 1, 200, { 'set-cookie': [`from=${req.url.slice(4, 5)}`, 'second=1'] }),
    );
    const replies = await times(20, () => get('/screen'));
    const given = replies.filter(({ headers }) => headers['set-cookie']);
    expect(given.map(({ headers }) => headers['set-cookie'])).toEqual([['from=a', 'second=1']]);
    expect(given[0].headers['cache-control']).toMatch(/^private/);
    expect(origin.hits('/v2/a')).toBe(1);
  },
);

test("a 429 with no Retry-After gives the upstream's retryAfter", async () => {
  const { get } = await scenario(route('compose: { a: { upstream: api } }'), (_, res) =>
    sendJson(res, {}, 429),
  );
  expect((await get('/screen')).headers['retry-after']).toBe('60');
});

test('multipleOf is decimal, and uniqueItems takes 15,000 objects', async () => {
  const { gateway, get } = await scenario(
    route(`
query: { price: { multipleOf: 0.01, default: 0.07 } }
body: { schema: { uniqueItems: true, items: { properties: { price: { multipleOf: 0.01 } } } } }
proxy: { upstream: api }`),
    echo,
  );
  const post = async (json) => (await gateway.request('/api/screen', { method: 'POST', json })).status;
  const many = Array.from({ length: 15_000 }, (_, id) => ({ id, price: id / 100 }));
  expect([await post(many), await post([...many, { price: 0.03, id: 3 }])]).toEqual([200, 400]);
  expect([await post([{ price: 19.99 }]), await post([{ price: 19.995 }])]).toEqual([200, 400]);
  expect([(await get('/screen?price=19.99')).status, (await get('/screen?price=19.995')).status]).toEqual([
    200, 400,
  ]);
});

describe('relay', () => {
  test("gives the caller the step's status and body under the header policy, and stops the rest", async () => {
    const { get, origin } = await scenario(
      route(`
compose:
  slow: { upstream: api, path: /slow }
  save: { upstream: api, path: /save, relay: 4xx, optional: true }
  after: { upstream: api, path: "/after/\${steps.save.id:-0}" }
shape: steps.save`),
      async (req, res) => {
        if (!req.url.includes('save')) return;
        await until(() => origin.hits('/v2/slow'));
        sendJson(res, { errors: ['name'] }, 422, {
          'set-cookie': 'a=1',
          'x-rule': '7',
          'cache-control': 'max-age=60',
        });
      },
    );
    const { status, json, headers } = await get('/screen');
    expect([status, json]).toEqual([422, { errors: ['name'] }]);
    expect(headers).toMatchObject({
      'x-rule': '7',
      'cache-control': 'no-store',
      'x-content-type-options': 'nosniff',
    });
    expect(headers['set-cookie']).toBeUndefined();
    await until(() => origin.requests.every(({ closed }) => closed));
    expect(origin.hits('/v2/after')).toBe(0);
  });

  test.each([404, 503])('a relayed %s is not stored, and nothing stale stands in', async (failure) => {
    let status = 200;
    const cache = 'cache: { ttl: 1m, staleIfError: 1h, force: true }';
    const { get } = await scenario(
      route(`${cache}\ncompose: { a: { upstream: api, relay: [404, 503], ${cache} } }`),
      (_, res) => sendJson(res, status, status),
    );
    await get('/screen');
    advanceClock(120_000);
    status = failure;
    expect((await get('/screen')).json).toBe(failure);
    status = 201;
    expect((await get('/screen')).json).toEqual({ a: 201 });
  });
});

test("failWhen is a failure, which the step's cache does not keep and covers with a stale reply", async () => {
  let body = { errors: ['private detail'] };
  const { get } = await scenario(
    route('compose: { a: { upstream: api, failWhen: errors, cache: { ttl: 1m, staleIfError: 1h } } }'),
    (_, res) => sendJson(res, body),
  );
  const failed = await get('/screen');
  expect(failed.json).toMatchObject({ code: 'upstream_failed', detail: expect.stringContaining('step "a"') });
  expect(failed.text).not.toContain('private detail');
  body = { data: 1, errors: [] };
  expect((await get('/screen')).json.a.data).toBe(1);
  advanceClock(120_000);
  body = { errors: ['again'] };
  expect((await get('/screen')).json.a.data).toBe(1);
});

test('when waits for the steps that it names, and a skipped step leaves the reply whole', async () => {
  const { get, origin } = await scenario(
    route(`
compose:
  b: { upstream: api, path: /b, when: 'steps.a = "/v2/a" and query.more = "yes"' }
  a: { upstream: api, path: /a }`),
    echo,
  );
  const skipped = await get('/screen');
  expect([skipped.json, skipped.headers['x-postern-partial'], origin.hits()]).toEqual([
    { b: null, a: '/v2/a' },
    undefined,
    1,
  ]);
  expect((await get('/screen?more=yes')).json.b).toBe('/v2/b');
});

test.each([
  ['steps.typo.ok', 'there is no step "typo"'],
  ['$count(steps.*) > 0', 'must name each step'],
  ['steps.a', 'cycle'],
])('when: %s is refused at load', async (when, message) => {
  await expect(scenario(route(`compose: { a: { upstream: api, when: "${when}" } }`), echo)).rejects.toThrow(
    message,
  );
});

test('form, parse and notFound', async () => {
  const { get } = await scenario(
    route(`
compose:
  a:
    upstream: api
    form: { name: "\${query.name}", fixed: a b, absent: "\${query.absent}" }
    parse: text
    require: $not($contains("nobody"))
    notFound: No such person.`),
    (req, res, { body }) =>
      raw(
        res,
        `${req.method} ${req.headers['content-type']} ${body}`,
        'text/plain',
        String(body).includes('gone') ? 410 : 200,
      ),
  );
  expect((await get('/screen?name=a%26b&name=c')).json.a).toBe(
    'POST application/x-www-form-urlencoded name=a%26b&name=c&fixed=a%20b',
  );
  for (const name of ['nobody', 'gone'])
    expect((await get(`/screen?name=${name}`)).json).toMatchObject({
      status: 404,
      detail: 'No such person.',
    });
});
