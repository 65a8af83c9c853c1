import { expect, onTestFinished, test, vi } from 'vitest';
import { gateway as nextGateway } from '../../../gateway/next/index.ts';
import { runningGateway } from '../../../gateway/server/shared.ts';
import { sign } from '../../../gateway/sign/index.ts';
import { testGateway } from '../../../gateway/test/index.ts';
import { startUpstream } from '../../support/http.ts';
import { write } from '../../unit/config/support.ts';

const config = write(
  'routes.yaml',
  `version: 1
upstreams:
  shop:
    url: \${SHOP_URL}
    headers: { x-api-key: "\${SHOP_KEY}" }
    health: { path: /healthz }
    retries: 1
  accounts: { url: "https://accounts.test/v1", credentials: user }
  billing:
    url: https://billing.test
    credentials: { oauth: { tokenUrl: "\${OTHER:-https://id.test}/token", clientId: app, clientSecret: "\${SECRET}" } }
auth:
  users: { jwt: { jwks: "\${OTHER:-https://id.test}/keys", issuer: id, audience: app } }
routes:
  shop: { path: "/shop/[...rest]", methods: [GET, POST], timeout: 5s, proxy: { upstream: shop } }
  slow: { path: /slow, timeout: 20ms, proxy: { upstream: shop } }
  me: { path: /me, auth: users, cache: 1m, proxy: { upstream: accounts, path: "/users/\${user.sub}" } }
  admin: { path: /admin, auth: users, claims: { role: admin }, run: whoAmI }
  invoices: { path: /invoices, proxy: { upstream: billing } }
  costs: { path: /costs, internal: true, run: whoAmI }
  report: { path: /report, signed: true, run: whoAmI }
  page: { path: /page, rateLimit: 9/1s, fetch: { allow: "\${HOST:-site.test}", allowPrivate: [127.0.0.1] } }
`,
);

async function open(upstreams = {}, env = {}) {
  const gateway = await testGateway({
    config,
    upstreams,
    env,
    functions: { whoAmI: ({ user }) => user ?? {} },
  });
  onTestFinished(gateway.close);
  return gateway;
}

test('a stub gets the request as it would leave, and calls lists it', async () => {
  const shop = async (request) => Response.json({ got: await request.json() }, { status: 201 });
  const gateway = await open({ shop }, { SHOP_URL: 'https://shop.test/v2', SHOP_KEY: 'the-key' });
  const reply = await gateway.client().post('/api/shop/orders?tag=a&tag=b&n=1', { json: { id: 7 } });
  expect(reply).toEqual({ got: { id: 7 } });
  expect(gateway.calls).toEqual([
    {
      upstream: 'shop',
      method: 'POST',
      url: 'https://shop.test/v2/orders?tag=a&tag=b&n=1',
      path: '/v2/orders',
      query: { tag: ['a', 'b'], n: '1' },
      headers: expect.objectContaining({ 'x-api-key': 'the-key' }),
      body: '{"id":7}',
      json: { id: 7 },
    },
  ]);
});

test("a user's claims meet the route's rules, fill placeholders and keep cached replies apart", async () => {
  const gateway = await open({ accounts: (request) => Response.json(request.url) });
  const as = (user) => gateway.client({ user });
  expect(await as({ sub: 'ada', role: 'admin' }).get('/api/admin')).toEqual({ sub: 'ada', role: 'admin' });
  await expect(as({ sub: 'bob' }).get('/api/admin')).rejects.toMatchObject({ status: 403 });
  await expect(as(undefined).get('/api/admin')).rejects.toMatchObject({ status: 401 });
  expect(() => as('ada')).toThrow('user must be an object of claims');

  for (const sub of ['ada', 'bob', 'ada'])
    expect(await as({ sub }).get('/api/me')).toBe(`https://accounts.test/v1/users/${sub}`);
  expect(gateway.calls.map(({ headers }) => headers.authorization)).toEqual(
    Array(2).fill('Bearer stand-in-token'),
  );
});

test('fetch answers as over HTTP, and signed URLs need no key', async () => {
  const gateway = await open();
  expect((await gateway.fetch('/api/admin', { user: { role: 'admin' } })).status).toBe(200);
  expect((await gateway.fetch('/api/costs')).status).toBe(404);
  expect(await gateway.client().get('/api/costs')).toEqual({});
  expect((await gateway.fetch(await gateway.sign('report', {}))).status).toBe(200);
  expect((await gateway.fetch('/api/report')).status).toBe(403);
});

test('retries and timeouts are the real ones', async () => {
  const shop = vi.fn().mockReturnValueOnce(Response.error()).mockReturnValueOnce(Response.json('second'));
  const gateway = await open({ shop });
  expect(await gateway.client().get('/api/shop/a')).toBe('second');
  expect(gateway.calls).toHaveLength(2);

  shop.mockReturnValue(new Promise(() => {}));
  await expect(gateway.client().get('/api/slow')).rejects.toMatchObject({ status: 504 });
  await expect.poll(() => shop.mock.lastCall[0].signal.aborted).toBe(true);
});

test("a stub's stream reaches the caller piece by piece", async () => {
  const { readable, writable } = new TransformStream();
  const gateway = await open({
    shop: () => new Response(readable, { headers: { 'content-type': 'text/event-stream' } }),
  });
  void writable.getWriter().write(Buffer.from('data: 1\n\n'));
  const reader = (await gateway.fetch('/api/shop/events')).body.getReader();
  expect(Buffer.from((await reader.read()).value).toString()).toBe('data: 1\n\n');
  await reader.cancel();
});

test('nothing is dialled: no upstream, token endpoint, key server, URL of a caller, or Redis', async () => {
  const server = await startUpstream((_, res) => res.end('{}'));
  onTestFinished(server.close);
  const env = {
    SHOP_URL: server.url,
    OTHER: server.url,
    HOST: new URL(server.url).host,
    REDIS_URL: server.url.replace('http', 'redis'),
  };
  const gateway = await open({ billing: () => Response.json([]) }, env);
  const detailOf = async (...call) => (await (await gateway.fetch(...call)).json()).detail;

  expect(await detailOf('/api/shop/a')).toContain('The upstream "shop" has no stub');
  expect(await detailOf(`/api/page?url=${server.url}`)).toContain(`${server.url} is no upstream`);
  expect(await gateway.client().get('/api/invoices')).toEqual([]);
  const header = Buffer.from('{"alg":"RS256","kid":"a"}').toString('base64url');
  await gateway.fetch('/api/me', { headers: { authorization: `Bearer ${header}.e30.c2ln` } });
  expect(gateway.calls.at(-1)).toMatchObject({ upstream: undefined, path: '/keys' });
  expect(await (await gateway.fetch('/api/health')).json()).toMatchObject({ status: 'ok' });
  expect(server.requests).toEqual([]);
});

const used = Response.json({});
await used.text();

test.each([
  [() => ({ id: 1 }), 'must return a Response'],
  [() => used, 'was already read'],
  [() => expect(1).toBe(2), 'The stub for "shop" threw: expected 1 to be 2'],
])('a faulty stub is named in the reply: %#', async (shop, message) => {
  const gateway = await open({ shop });
  await expect(gateway.client().get('/api/shop/a')).rejects.toThrow(message);
});

test('a stub for no upstream, or one that is no function, is refused at once', async () => {
  await expect(open({ shopp: () => {} })).rejects.toThrow('Did you mean "shop"?');
  await expect(open({ shop: Response.json({}) })).rejects.toThrow('must be a function');
});

test('server components get the test gateway until it is closed', async () => {
  const first = await open({ shop: () => Response.json('first') });
  const second = await open({ shop: () => Response.json('second') });
  expect(await nextGateway.client().get('/api/shop/a')).toBe('second');
  expect((await second.fetch(await sign('report', {}))).status).toBe(200);
  await second.close();
  expect(await nextGateway.client().get('/api/shop/a')).toBe('first');
  await first.close();
  expect(runningGateway()).toBeUndefined();
});
