import { cpSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import sharp from 'sharp';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { CHROMIUM, launchBrowser } from '../support/browser.ts';
import { forThisTest } from '../support/fixture.ts';
import { ROOT } from '../support/gateway.ts';
import { sendJson, startUpstream, until } from '../support/http.ts';
import { createProject, NEXT_PACKAGES } from '../support/project.ts';
import { hasRedis, startRedis } from '../support/redis.ts';

const workspace = createProject();
const deployed = createProject();
const web = join(workspace.dir, 'apps/web');
const WITH_A_STUB = `import { gateway } from 'postern/next';
  import { testGateway } from 'postern/test';
  await testGateway({ config: 'packages/routes/routes.yaml', upstreams: { stock: () => Response.json('stubbed') } });
  console.log(await gateway.client().get('/api/stock'));`;
let backend;
let printedWithStub;

beforeAll(async () => {
  backend = await startUpstream((req, res, { body }) => {
    if (req.url === '/login')
      return JSON.parse(body).password === 'right'
        ? sendJson(res, { name: 'ann', token: 'kept' })
        : sendJson(res, {}, 401);
    if (req.url === '/renew')
      res.setHeader('set-cookie', 'session=new; Path=/; Max-Age=60; HttpOnly; SameSite=Lax');
    if (req.url === '/leave') res.setHeader('set-cookie', 'session=; Path=/; Max-Age=0');
    if (req.url === '/missing') return res.writeHead(404).end();
    sendJson(res, { url: req.url, cookie: req.headers.cookie ?? 'guest' });
  });
  cpSync(join(ROOT, 'test/fixtures/next-workspace'), workspace.dir, { recursive: true });
  workspace.write({
    'package.json': '{ "private": true, "workspaces": ["apps/*", "packages/*"] }',
    'apps/web/package.json': '{ "name": "web", "dependencies": { "next": "*" } }',
    'packages/routes/package.json': '{ "name": "@acme/routes" }',
    'apps/web/.env': 'GATEWAY_CONFIG=../../node_modules/@acme/routes/routes.yaml\n',
  });
  await workspace.install(await workspace.pack(), ...NEXT_PACKAGES);
  const inApp = (name, ...args) => workspace.run(join(workspace.dir, 'node_modules/.bin', name), args, web);
  await inApp('postern', 'init');
  printedWithStub = await workspace.run(process.execPath, ['--input-type=module', '--eval', WITH_A_STUB]);
  await inApp('next', 'build');
  renameSync(join(web, '.next/standalone'), join(deployed.dir, 'out'));
}, 600_000);

afterAll(async () => {
  await backend?.close();
  workspace.remove();
  deployed.remove();
});

const startStandalone = (variables) =>
  deployed.start(process.execPath, ['out/apps/web/server.js'], {
    HOSTNAME: '127.0.0.1',
    BACKEND_URL: backend.url,
    GATEWAY_MOCK: 'stock',
    ...variables,
  });

async function expectFunctionsToWork({ request }) {
  const post = async (path) => (await request(path, { method: 'POST' })).json;
  expect([await post('/api/visit'), await post('/visits'), await post('/api/visit')]).toEqual([1, 2, 3]);
  expect((await request('/api/nested')).json.edition).toBe('first');
  expect((await request('/api/missing')).json).toBe(404);
}

describe("functions that import the app's modules", { timeout: 180_000 }, () => {
  // The standalone build must then do without it.
  afterAll(() => workspace.remove());

  async function startInApp(command) {
    const script = `cd apps/web && exec ../../node_modules/.bin/${command}`;
    const server = await workspace.start('sh', ['-c', script], {
      BACKEND_URL: backend.url,
      MOUNT: 'attached',
    });
    onTestFinished(() => server.close());
    return server;
  }

  test.each(['next start --hostname 127.0.0.1', 'postern serve --next'])('run under %s', async (command) => {
    await expectFunctionsToWork(await startInApp(command));
  });

  test('run under next dev, where an edit needs no restart and drops their cached results', async () => {
    const server = await startInApp('next dev --hostname 127.0.0.1');
    await expectFunctionsToWork(server);
    workspace.write({ 'apps/web/lib/edition.js': "export const EDITION = 'second';" });
    await until(async () => (await server.request('/api/edition')).json.edition === 'second', 60_000);
    expect((await server.request('/api/visit', { method: 'POST' })).json).toBe(4);
  });
});

test.skipIf(!hasRedis)(
  "the servers of one build share a function's cached result",
  async () => {
    const redis = await startRedis();
    onTestFinished(() => redis.close());
    const makers = [];
    for (const mount of ['attached', 'plain']) {
      const server = await startStandalone({ MOUNT: mount, REDIS_URL: redis.url });
      onTestFinished(() => server.close());
      await until(async () => (await server.request('/api/health')).json.status === 'ok');
      makers.push((await server.request('/api/edition')).json.madeBy);
    }
    expect(makers).toEqual([expect.any(Number), makers[0]]);
  },
  180_000,
);

test('the installed postern/test gives its stubs to postern/next', () => {
  expect(printedWithStub).toBe('stubbed');
});

describe.each(['attached', 'plain'])('a standalone build with nothing else beside it, %s', (mount) => {
  let server;
  beforeAll(async () => {
    server = await startStandalone({ MOUNT: mount, LOG_LEVEL: 'debug' });
  });
  afterAll(() => server?.close());

  test("has the routes file of a workspace package, and that file's schemas and pictures", async () => {
    expect((await server.request('/api/backend/a')).json.url).toBe('/a');
    expect((await server.request('/api/orders/1', { method: 'POST', json: { id: 'x' } })).status).toBe(400);
    const { body } = await server.request('/api/image/dot.svg?width=32');
    expect((await sharp(body).metadata()).width).toBe(32);
    expect(server.output().includes("attached to Next's server")).toBe(mount === 'attached');
  });

  test('has the functions, and a page that was prerendered with one', async () => {
    await expectFunctionsToWork(server);
    const [, madeBy] = /first edition, made by (\d+)/.exec((await server.request('/prerendered')).text);
    expect(Number(madeBy)).not.toBe(server.child.pid);
  });

  test("does not let a cached function read Next's current request", async () => {
    expect((await server.request('/api/peek')).json).toContain('outside a request scope');
  });

  test('has an included file, and mocks its upstream from the description', async () => {
    const { json, headers } = await server.request('/api/stock');
    expect([json, headers['x-postern-mock']]).toEqual([3, 'stock']);
  });

  test('guardRoute hands over the nearest double for a long integer', async () => {
    const headers = { 'content-type': 'application/json' };
    const body = '{"id":9007199254740993}';
    const reply = await server.request('/api/orders/1', { method: 'POST', headers, body });
    expect(reply.text).toBe('{"order":"1","body":{"id":9007199254740992}}');
  });

  test.each([
    ['redirect', 307, '/there;a'],
    ['permanentRedirect', 308, '/there;a'],
    ['notFound', 404, undefined],
    ['forbidden', 403, undefined],
  ])('%s() in guardRoute is answered and logged as %i', async (how, status, location) => {
    const id = `navigation-${how}`;
    const reply = await server.request(`/api/go/${how}`, { headers: { 'x-request-id': id } });
    expect([reply.status, reply.headers.location]).toEqual([status, location]);
    expect(reply.headers.ratelimit).toBeDefined();
    expect(String(reply.headers['set-cookie'])).toContain('went=1');
    const line = await until(() =>
      server
        .output()
        .split('\n')
        .find((text) => text.includes(id)),
    );
    expect(JSON.parse(line).status).toBe(status);
  });

  test('redirect() after a form is a 303, and another error is still a 500', async () => {
    const headers = { 'content-type': 'application/x-www-form-urlencoded' };
    expect((await server.request('/api/go/redirect', { method: 'POST', headers, body: 'a=1' })).status).toBe(
      303,
    );
    expect((await server.request('/api/go/nowhere')).status).toBe(500);
  });

  test.each([
    ['/v1/backend/a:b/c%2Fd?e=1', '/a:b/c%2Fd?e=1'],
    ['/api/old/a', '/a'],
    ['/v1/paged/a:b?e=1', '/a:b?e=1'],
    ['/latest', '/posts/newest'],
  ])('the rewrite of %s reaches the route', async (path, url) => {
    expect((await server.request(path)).json.url).toBe(url);
  });

  test('a rewrite reaches a guarded route, and leads around neither it nor the middleware', async () => {
    expect((await server.request('/v1/orders/7', { method: 'POST', json: { id: 1 } })).json.order).toBe('7');
    expect((await server.request('/api/backend/secret/a')).status).toBe(401);
    expect((await server.request('/v1/backend/secret/a')).status).toBe(400);
    expect((await server.request('/v1/backend/own')).json).toBe('own');
    expect((await server.request('/v1/backend/%6fwn')).status).toBe(400);
  });

  describe('forVisitor', () => {
    const cookie = 'session=old; raw=a=b:c';

    /** Submits the page's form as a browser without JavaScript would. */
    async function submit(intent) {
      const page = await server.request('/account', { headers: { cookie } });
      const body = new FormData();
      body.set(/name="(\$ACTION_ID_\w+)"/.exec(page.text)[1], '');
      body.set('intent', intent);
      const reply = await fetch(`${server.url}/account`, {
        method: 'POST',
        body,
        headers: { cookie, origin: server.url },
      });
      const rendered = /cookies: ([^<"\\]*)/.exec(await reply.text())[1];
      return {
        rendered,
        inAction: backend.requests.findLast(({ url }) => url === '/in-action').headers.cookie,
        set: reply.headers.getSetCookie(),
      };
    }

    test('serves a page under Cache Components, where a cookie cannot be passed on', async () => {
      const reply = await server.request('/account', { headers: { cookie } });
      expect(reply.text).toContain(`cookies: ${cookie}`);
      expect(reply.headers['set-cookie']).toBeUndefined();
    });

    test('is a guest once a server action has signed the user out', async () => {
      expect(await submit('sign-out')).toMatchObject({ inAction: 'raw=a=b:c', rendered: 'raw=a=b:c' });
    });

    test("passes a reply's cookie on from a server action, and uses it at once", async () => {
      const { inAction, set } = await submit('renew');
      expect(inAction).toBe('raw=a=b:c; session=new');
      expect(set).toEqual([
        expect.stringMatching(/^session=new; Path=\/;.* Max-Age=60; HttpOnly; SameSite=lax$/),
      ]);
    });

    test.skipIf(!CHROMIUM)('signs a user in and out from server actions, in Chromium', async () => {
      const page = await (await forThisTest(launchBrowser())).newPage();
      const cookies = () => page.context().cookies();
      async function press(name, password = '') {
        await page.fill('[name=password]', password);
        const answered = page.waitForResponse((reply) => reply.request().method() === 'POST');
        await page.getByRole('button', { name }).click();
        await (await answered).finished();
      }
      const shows = (who) => page.locator('#who', { hasText: who }).waitFor();

      await page.goto(`${server.url}/sign-in`);
      await press('Sign in', 'wrong');
      expect(await cookies()).toEqual([]);
      await page.goto(`${server.url}/sign-in`);
      await press('Sign in', 'right');
      await shows('ann');
      expect(await cookies()).toMatchObject([{ name: 'postern-users', httpOnly: true, sameSite: 'Lax' }]);
      const signedIn = { headers: { cookie: `postern-users=${(await cookies())[0].value}` } };
      expect((await server.request('/api/auth/session', signedIn)).json).toEqual({ user: { sub: 'ann' } });

      await press('Sign out');
      await shows('guest');
      expect([await cookies(), (await server.request('/api/auth/session', signedIn)).status]).toEqual([
        [],
        401,
      ]);
    });

    test('passes a deletion on from a route handler', async () => {
      const reply = await server.request('/leave', { method: 'POST', headers: { cookie: 'session=old' } });
      expect(reply.json.cookie).toBe('guest');
      expect(String(reply.headers['set-cookie'])).toMatch(/^session=; .*Expires=Thu, 01 Jan 1970/);
    });
  });
});
