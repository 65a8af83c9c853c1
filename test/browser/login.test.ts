import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { signInScene } from '../gateway/sign-in/scene.ts';
import { CHROMIUM, launchBrowser } from '../support/browser.ts';
import { selfSigned } from '../support/certificates.ts';
import { advanceClock, forThisTest } from '../support/fixture.ts';
import { MOUNTS } from '../support/gateway.ts';
import { startUpstream } from '../support/http.ts';
import { loginScene } from '../support/login.ts';
import { hasRedis, startRedis } from '../support/redis.ts';
import { PASSWORD } from '../support/sign-in.ts';

const HTML = { 'content-type': 'text/html' };
const signInForm = (action) => `<form method="post" action="${action}">
  <input name="username" value="ann"><input name="password" type="password"><button>Sign in</button></form>`;
const APP_PAGE = `${signInForm('/api/login?returnTo=/api/me')}
  <form method="post" action="/api/auth/logout"><button>Sign out</button></form>`;

/** A load balancer that gives each request below /api to the next of its `nodes`. Any other gets the app's page. */
async function startFront(scheme) {
  const front = { nodes: [], turn: 0 };
  const handle = (req, res) => {
    if (!req.url.startsWith('/api/')) return res.writeHead(200, HTML).end(APP_PAGE);
    const { url } = front.nodes[front.turn++ % front.nodes.length];
    const onward = http.request(
      url + req.url,
      { method: req.method, headers: req.headers, agent: false },
      (reply) => reply.pipe(res.writeHead(reply.statusCode, reply.headers)),
    );
    req.pipe(onward.on('error', () => res.destroy()));
  };
  const server =
    scheme === 'https' ? https.createServer(selfSigned('127.0.0.1'), handle) : http.createServer(handle);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return Object.assign(front, { site: `${scheme}://127.0.0.1:${server.address().port}` });
}

describe.skipIf(!CHROMIUM || !hasRedis).each([
  ['https', '__Host-postern-users', MOUNTS[0], 'form_post'],
  ['http', 'postern-users', MOUNTS.at(-1), 'query'],
])(
  'in Chromium, over %s, with two nodes and Redis',
  { timeout: 90_000 },
  (scheme, cookieName, mount, responseMode) => {
    const cookie = { name: cookieName, httpOnly: true, secure: scheme === 'https', sameSite: 'Lax' };
    let browser;
    beforeAll(async () => {
      browser = await launchBrowser();
    });
    afterAll(() => browser?.close());

    /** `startScene` gets the site's origin and the settings for two nodes. */
    async function visit(startScene, options) {
      const [front, redis] = await Promise.all([startFront(scheme), forThisTest(startRedis())]);
      const scene = await startScene(front.site, { nodes: 2, redis });
      front.nodes = scene.nodes;
      const page = await forThisTest(browser.newPage({ ignoreHTTPSErrors: true, ...options }));
      return {
        ...scene,
        redis,
        page,
        site: front.site,
        cookies: async () =>
          (await page.context().cookies(front.site)).filter(({ name }) => name.includes('postern')),
        shownJson: async () => JSON.parse(await page.locator('pre').innerText()),
        status: (path, init) =>
          page.evaluate(([url, how]) => fetch(url, how).then((reply) => reply.status), [path, init]),
      };
    }

    /** Submits a form that another site shows, and gives the reply's status. */
    async function submitFromElsewhere(page, action) {
      const elsewhere = await forThisTest(
        startUpstream((_, res) => res.writeHead(200, HTML).end(signInForm(action))),
      );
      await page.goto(`http://localhost:${elsewhere.port}`);
      await page.fill('[name=password]', PASSWORD);
      const [reply] = await Promise.all([page.waitForResponse(action), page.click('button')]);
      await page.waitForURL(action);
      return reply.status();
    }

    describe('at a provider', () => {
      const atProvider = (site, shared) =>
        loginScene({
          ...shared,
          top: `publicUrl: ${site}`,
          oidc: `issuer: "\${ISSUER}", params: { response_mode: ${responseMode} }`,
        });

      test(`a login by ${responseMode}, a refresh and a logout`, async () => {
        const { page, site, identity, origin, cookies, shownJson, status } = await visit((site, shared) =>
          atProvider(site, { ...shared, mount }),
        );
        await page.goto(`${site}/api/auth/login?login_hint=bob&returnTo=/api/me`, { waitUntil: 'commit' });
        await page.waitForURL(`${site}/api/me`);
        expect(await shownJson()).toEqual({ owner: 'bob' });
        expect([await cookies(), await page.evaluate('document.cookie')]).toMatchObject([[cookie], '']);

        origin.refuses = (authorization) => authorization === `Bearer ${identity.tokens[0]}`;
        const writes = await Promise.all([1, 2, 3, 4].map(() => status('/api/me', { method: 'POST' })));
        expect([writes, identity.refreshes]).toEqual([[200, 200, 200, 200], 1]);

        // Another site can neither write as the user nor sign them out.
        for (const path of ['/api/me', '/api/auth/logout'])
          expect([401, 403]).toContain(await submitFromElsewhere(page, site + path));
        expect(await status('/api/auth/session')).toBe(200);
        expect(
          await status('/api/auth/logout', { method: 'POST', headers: { accept: 'application/json' } }),
        ).toBe(200);
        expect([await status('/api/me'), await cookies()]).toEqual([401, []]);
      });

      test('a login that begins at localhost and is cancelled ends on a page, whose link signs in', async () => {
        const { page, site, identity, shownJson } = await visit(atProvider);
        identity.intercept = async (req, res) => {
          if (!req.url.startsWith('/interaction')) return false;
          identity.intercept = undefined;
          await identity.provider.interactionFinished(req, res, { error: 'access_denied' });
          return true;
        };
        const elsewhere = site.replace('127.0.0.1', 'localhost');
        await page.goto(`${elsewhere}/api/auth/login?returnTo=/api/me`, { waitUntil: 'commit' });
        await page.getByRole('link', { name: 'Try again' }).click();
        await page.waitForURL(`${site}/api/me`);
        expect(await shownJson()).toEqual({ owner: 'ann' });
      });
    });

    describe("at the app's own backend", () => {
      const atBackend = (site, shared) =>
        signInScene({
          ...shared,
          change(config) {
            config.publicUrl = site;
            config.routes.login.signIn.errorUrl = '/sign-in';
          },
        });

      test('a script signs in, and the browser never gets a token', async () => {
        const { page, site, backend, redis, cookies, status } = await visit(atBackend);
        const received = [];
        page.on('response', (reply) => received.push(reply.allHeaders().then(JSON.stringify)));
        const logIn = (password) =>
          page.evaluate(
            async (json) => {
              const headers = { 'content-type': 'application/json' };
              const reply = await fetch('/api/login', {
                method: 'POST',
                headers,
                body: JSON.stringify(json),
              });
              return [reply.status, await reply.json()];
            },
            { username: 'ann', password },
          );

        await page.goto(site);
        expect(await logIn('wrong')).toEqual([
          401,
          { detail: 'No active account found with the given credentials' },
        ]);
        expect(await logIn(PASSWORD)).toEqual([200, { user: { sub: 'ann' } }]);
        expect([await cookies(), await page.evaluate('document.cookie')]).toMatchObject([[cookie], '']);

        advanceClock(301_000);
        const writes = await Promise.all([1, 2, 3, 4].map(() => status('/api/me', { method: 'POST' })));
        expect([writes, backend.refreshes, backend.reused]).toEqual([[200, 200, 200, 200], 1, 0]);
        const headers = (await Promise.all(received)).join();
        expect(headers).toContain(cookieName);
        for (const token of backend.tokens) expect(headers).not.toContain(token);

        await page.context().clearCookies();
        await redis.stop();
        expect(await logIn(PASSWORD)).toMatchObject([503, { code: 'store_unavailable' }]);
        expect(await cookies()).toEqual([]);
      });

      test("a plain form signs in and out with no scripts, and another site's does not", async () => {
        const { page, site, cookies, shownJson } = await visit(atBackend, { javaScriptEnabled: false });
        expect([await submitFromElsewhere(page, `${site}/api/login`), await cookies()]).toEqual([403, []]);

        async function submit(password, lands) {
          await page.fill('[name=password]', password);
          await page.getByRole('button', { name: 'Sign in' }).click();
          await page.waitForURL(site + lands);
        }
        await page.goto(site);
        await submit('wrong', '/sign-in?error=rejected&returnTo=%2Fapi%2Fme');
        await submit(PASSWORD, '/api/me');
        expect([await shownJson(), await cookies()]).toMatchObject([{ owner: 'ann' }, [cookie]]);

        await page.goto(`${site}/account`);
        await page.getByRole('button', { name: 'Sign out' }).click();
        await page.waitForURL(`${site}/`);
        expect([(await page.goto(`${site}/api/me`)).status(), await cookies()]).toEqual([401, []]);
      });
    });
  },
);
