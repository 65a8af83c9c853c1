import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { describe, expect, onTestFinished, test } from 'vitest';
import { CHROMIUM, launchBrowser } from '../support/browser.ts';
import { selfSigned } from '../support/certificates.ts';
import { forThisTest } from '../support/fixture.ts';
import { MOUNTS } from '../support/gateway.ts';
import { loginScene } from '../support/login.ts';

describe.skipIf(!CHROMIUM)('in Chromium, behind a proxy that ends TLS', () => {
  test.each(MOUNTS.map((mount, at) => [mount, at === 0 ? 'form_post' : 'query']))(
    '%s, with the callback by %s',
    async (mount, mode) => {
      const front = tls.createServer(selfSigned('127.0.0.1'), (socket) => {
        const back = net.connect(new URL(gateway.url).port, '127.0.0.1').on('error', () => socket.destroy());
        socket
          .on('error', () => back.destroy())
          .pipe(back)
          .pipe(socket);
      });
      await once(front.listen(0, '127.0.0.1'), 'listening');
      onTestFinished(() => void front.close());
      const site = `https://127.0.0.1:${front.address().port}`;
      const { gateway, identity } = await loginScene({
        mount,
        top: `publicUrl: ${site}`,
        oidc: `issuer: "\${ISSUER}", params: { response_mode: ${mode} }`,
      });
      const page = await (await forThisTest(launchBrowser())).newPage({ ignoreHTTPSErrors: true });
      const status = (path, init) =>
        page.evaluate(([url, options]) => fetch(url, options).then((reply) => reply.status), [path, init]);

      await page.goto(`${site}/api/auth/login?login_hint=bob&returnTo=/api/me`, { waitUntil: 'commit' });
      await page.waitForURL(`${site}/api/me`);
      expect(JSON.parse(await page.locator('pre').innerText())).toEqual({ owner: 'bob' });
      expect(await page.context().cookies(site)).toMatchObject([
        { name: '__Host-postern-users', httpOnly: true, secure: true, sameSite: 'Lax' },
      ]);
      expect([await page.evaluate('document.cookie'), await status('/api/me', { method: 'POST' })]).toEqual([
        '',
        200,
      ]);

      // Another site can neither write as the user nor sign them out.
      identity.intercept = (req, res) =>
        req.url.startsWith('/else') &&
        res
          .setHeader('content-type', 'text/html')
          .end(`<form method="post" action="${site}${req.url.slice(5)}"><button>Go</button></form>`);
      for (const path of ['/api/me', '/api/auth/logout']) {
        await page.goto(`${identity.issuer}/else${path}`);
        const [reply] = await Promise.all([page.waitForResponse(site + path), page.click('button')]);
        expect([401, 403]).toContain(reply.status());
        await page.waitForURL(site + path);
      }
      expect(await status('/api/auth/session')).toBe(200);
      expect(
        await status('/api/auth/logout', { method: 'POST', headers: { accept: 'application/json' } }),
      ).toBe(200);
      expect([await status('/api/me'), await page.context().cookies(site)]).toEqual([401, []]);
    },
  );
});
