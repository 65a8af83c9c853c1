import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { WebSocketServer } from 'ws';
import { CHROMIUM, launchBrowser } from '../../support/browser.ts';
import { bearer, JWT_SECRET, userToken } from '../../support/guards.ts';
import { startUpstream } from '../../support/http.ts';
import { proxyScenario } from '../../support/proxy.ts';

const ROUTES = `
version: 1
cors: { origins: ["\${FRIEND}"], credentials: true }
upstreams:
  own: { url: "\${UPSTREAM}", transparent: true }
auth:
  users: { jwt: { secret: ${JWT_SECRET}, cookie: token } }
routes:
  notes:
    path: /notes
    methods: [GET, POST, PUT]
    auth: users
    rateLimit: 100/1h
    proxy: { upstream: own, websocket: true }
  page: { path: /page, proxy: { upstream: own } }
`;

// Cookies ignore ports, so the browser sends the user's cookie for every page here, SameSite or not.
describe.skipIf(!CHROMIUM)('in Chromium', () => {
  let browser;
  let context;
  let friend;
  let stranger;
  const html = (_, res) => res.setHeader('content-type', 'text/html').end('<!doctype html><body>');
  const scene = proxyScenario('in-process', ROUTES, async ({ server }) => {
    new WebSocketServer({ server }).on('connection', (peer) => peer.close());
    [friend, stranger] = await Promise.all([startUpstream(html), startUpstream(html)]);
    return { env: { FRIEND: friend.url } };
  });
  const notes = () => `${scene.gateway.url}/api/notes`;

  beforeAll(async () => {
    browser = await launchBrowser();
    context = await browser.newContext();
    await context.addCookies([
      { name: 'token', value: userToken(), url: scene.gateway.url, sameSite: 'Strict' },
    ]);
  });
  afterAll(() => Promise.all([browser?.close(), friend.close(), stranger.close()]));

  async function visit(url) {
    const page = await context.newPage();
    await page.goto(url);
    scene.seen.length = 0;
    return {
      page,
      call: (init) =>
        page.evaluate(
          ([url, init]) =>
            fetch(url, { credentials: 'include', ...init }).then(
              (res) => ({ status: res.status, limit: res.headers.get('ratelimit') }),
              () => 'blocked',
            ),
          [notes(), init],
        ),
      connect: () =>
        page.evaluate(
          (url) =>
            new Promise((resolve) => {
              const socket = new WebSocket(url);
              socket.onopen = socket.onerror = ({ type }) => resolve(type);
            }),
          notes(),
        ),
      async submit() {
        await page.setContent(
          `<meta name="referrer" content="no-referrer"><form method="post" action="${notes()}">`,
        );
        const [reply] = await Promise.all([
          page.waitForResponse(notes()),
          page.evaluate('document.forms[0].submit()'),
        ]);
        return reply.status();
      },
    };
  }

  test('a listed origin writes with the cookie, and reads limits and errors', async () => {
    const { call, connect } = await visit(friend.url);
    const limit = expect.stringContaining('r=');
    const put = { method: 'PUT', headers: { 'content-type': 'application/json' }, body: '{}' };
    expect(await call(put)).toEqual({ status: 200, limit });
    expect(await call({ headers: bearer(`${userToken()}-forged`) })).toEqual({ status: 401, limit });
    expect(await connect()).toBe('open');
  });

  test('another origin can neither write, by any means, nor read', async () => {
    const { call, connect, submit } = await visit(stranger.url);
    expect(await call({ method: 'PUT' })).toBe('blocked');
    await call({ method: 'POST', mode: 'no-cors', body: 'x' });
    expect(await connect()).toBe('error');
    expect(await call({})).toBe('blocked');
    expect(await submit()).toBe(403);
    expect(scene.seen.map(({ method }) => method)).toEqual(['GET']);
  });

  test("the app's own page writes, even under a policy that makes its Origin null", async () => {
    scene.answer(html);
    const { call, connect, submit } = await visit(`${scene.gateway.url}/api/page`);
    expect((await call({ method: 'POST' })).status).toBe(200);
    expect(await connect()).toBe('open');
    expect(await submit()).toBe(200);
    expect(scene.seen.at(-1).headers.origin).toBe('null');
  });
});
