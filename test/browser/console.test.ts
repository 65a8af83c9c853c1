import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { accessibilityFaults, CHROMIUM, launchBrowser, openPage } from '../support/browser.ts';
import { ADMIN_TOKEN, MOUNTS, ROOT, SIGNING_KEY, startGateway } from '../support/gateway.ts';
import { freePort, sendJson, startUpstream, until } from '../support/http.ts';
import { forThisTest } from '../support/ops.ts';

const UPSTREAM_KEY = 'the-key-for-an-upstream-0123456789';
const MARKUP = '<svg xmlns="http://www.w3.org/2000/svg" onload="window.ran = true"><text>hi</text></svg>';
const mounts = MOUNTS.filter((mount) => mount.includes('next'));

const ROUTES = `
version: 1
upstreams:
  shop: { url: "\${SHOP}", budget: 5000/1d, headers: { x-key: "\${UPSTREAM_KEY}" } }
  own: { url: "\${SHOP}", transparent: true }
  shaky: { url: "\${SHOP}", breaker: { failures: 1, cooldown: 1h } }
routes:
  item:
    path: /item/[id]
    signed: true
    rateLimit: 600/1m
    cache: { ttl: 1h, tags: [items] }
    query: { count: { type: integer } }
    proxy: { upstream: shop, path: "/item/\${params.id}" }
  news: { path: /news, cache: upstream, proxy: { upstream: shop, path: /news } }
  raw: { path: "/raw/[...rest]", methods: [GET, POST], proxy: { upstream: own } }
  shaky: { path: /shaky, proxy: { upstream: shaky, path: /fail } }
  joined:
    path: /joined/[id]
    compose:
      item: { upstream: own, path: "/item/\${params.id}" }
      stock: { upstream: own, path: /broken, needs: [item] }
  picture:
    path: /picture/[...file]
    signed: { open: [width] }
    image: { dir: "\${PUBLIC}", widths: [320] }
`;

function answer(req, res, { body }) {
  const { pathname, searchParams } = new URL(req.url, 'http://127.0.0.1');
  if (pathname === '/markup')
    return res.writeHead(200, { 'content-type': searchParams.get('type') }).end(MARKUP);
  if (pathname === '/endless') return res.writeHead(200).write('x'.repeat(200_000));
  if (pathname === '/broken') return res.end('{"left":');
  const status = pathname === '/fail' ? 500 : 200;
  sendJson(res, { url: req.url, body: String(body) }, status, { 'cache-control': 'max-age=600' });
}

describe.skipIf(!CHROMIUM || mounts.length === 0)('the console', { timeout: 120_000 }, () => {
  let browser;
  let shop;
  let gateway;

  function start(routes = ROUTES, { mount = mounts[0], env } = {}) {
    const settings = { SHOP: shop.url, PUBLIC: join(ROOT, 'public'), UPSTREAM_KEY, ...env };
    return startGateway(routes, { mount, env: settings });
  }

  beforeAll(async () => {
    [browser, shop] = await Promise.all([launchBrowser(), startUpstream(answer)]);
    gateway = await start();
  });
  afterAll(() => Promise.all([browser?.close(), shop?.close(), gateway?.close()]));

  async function visit({ url }, options) {
    const { page, problems } = await openPage(browser, `${url}/console`, options);
    onTestFinished(async () => {
      await page.close();
      expect(problems).toEqual([]);
    });
    await page.waitForFunction('window.next?.router?.isReady');
    return page;
  }

  async function enter(page, token) {
    await page.getByLabel('Admin token').fill(token);
    await page.keyboard.press('Enter');
  }

  async function signIn(target = gateway, options = {}) {
    const page = await visit(target, options);
    await enter(page, ADMIN_TOKEN);
    await card(page, 'Routes').waitFor();
    return page;
  }

  const card = (page, name) => page.getByRole('region', { name, exact: true });
  const row = (page, list, name) =>
    card(page, list)
      .getByRole('listitem')
      .filter({ has: page.locator(`strong:text-is("${name}")`) });
  const shows = (locator, text) => locator.filter({ hasText: text }).first().waitFor();
  const focused = (page) => page.evaluate('document.activeElement.tagName');
  const alertOn = (page) => page.getByRole('main').getByRole('alert');

  async function send(page, route, fields = {}) {
    await page.getByRole('button', { name: `Try ${route}`, exact: true }).click();
    const form = card(page, 'Try a request');
    for (const [label, value] of Object.entries(fields))
      await form.getByLabel(new RegExp(`^${label}\\b`)).fill(value);
    const answered = page.waitForResponse(/_gateway\/try/);
    await form.getByRole('button', { name: /send/i }).click();
    await answered;
    await form.getByText('Waiting…').waitFor({ state: 'detached' });
    return form;
  }

  test.each(mounts)('under %s, opens with the token alone, and keeps it nowhere', async (mount) => {
    const target = mount === mounts[0] ? gateway : await forThisTest(start(ROUTES, { mount }));
    const { text, headers } = await target.request('/console');
    expect(headers['content-security-policy']).toContain("frame-ancestors 'none'");
    for (const hidden of [ADMIN_TOKEN, SIGNING_KEY, 'shaky']) expect(text).not.toContain(hidden);

    const page = await visit(target);
    const urls = [];
    page.on('request', (request) => urls.push(request.url()));
    await enter(page, 'not-the-token');
    await shows(alertOn(page), 'refused that token');
    expect(await accessibilityFaults(page)).toEqual([]);
    await enter(page, ` ${ADMIN_TOKEN} `);
    await shows(row(page, 'Routes', 'item'), /limit 600\/1m by ip.*signed.*Cache 1h/);
    await page.getByText('These figures are one node’s').waitFor();
    expect(await focused(page)).toBe('MAIN');

    const kept = await page.evaluate('JSON.stringify([localStorage, sessionStorage, history.state])');
    const traces = [kept, await page.content(), page.url(), ...urls].join();
    for (const secret of [ADMIN_TOKEN, SIGNING_KEY, UPSTREAM_KEY]) expect(traces).not.toContain(secret);
    expect(await page.context().cookies()).toEqual([]);
    await page.getByRole('button', { name: 'Lock' }).click();
    expect(await page.getByLabel('Admin token').inputValue()).toBe('');
    expect(await focused(page)).toBe('INPUT');
  });

  test('says so when there is no admin token', async () => {
    const page = await visit(await forThisTest(start(ROUTES, { env: { GATEWAY_ADMIN_TOKEN: '' } })));
    await shows(card(page, 'The console is turned off'), 'GATEWAY_ADMIN_TOKEN');
    expect(await page.locator('input').count()).toBe(0);
  });

  test('follows traffic, upstreams and reloads as they happen, and a gateway that goes away', async () => {
    const own = await forThisTest(start());
    const page = await signIn(own);
    await own.request('/api/health');
    await shows(card(page, 'Traffic'), /^Traffic0\/s requests/);
    await shows(row(page, 'Upstreams', 'shop'), /No calls yet.*5,000 left of 5,000 per 1 d/);

    await own.request('/api/shaky');
    await until(async () => {
      await own.request('/api/news');
      return (await card(page, 'Hit rate').textContent()).includes('100% from the cache');
    }, 60_000);
    expect(await card(page, 'Traffic').getByRole('img').getAttribute('aria-label')).not.toContain('of 0/s');
    expect(await card(page, 'Latency').locator('g path').first().getAttribute('d')).toMatch(
      /^M[\d.]+,[\d.]+/,
    );
    await shows(row(page, 'Upstreams', 'shop'), /Healthy.*4,999 left/);
    await shows(row(page, 'Upstreams', 'shaky'), 'Breaker open');
    await shows(row(page, 'Routes', 'shaky'), 'Requests1Errors1');

    writeFileSync(own.file, ROUTES.replace('cache: upstream', 'cahce: upstream'));
    await shows(alertOn(page), /still serving.*routes\.yaml:15:\d+.*cahce/s);
    await shows(card(page, 'This node'), 'Refused');
    writeFileSync(own.file, ROUTES.replace('  news:', '  stories:'));
    await row(page, 'Routes', 'stories').waitFor();
    await shows(card(page, 'This node'), /Applied.*1 applied, 1 refused/);
    expect(await alertOn(page).count()).toBe(0);

    own.child.kill('SIGKILL');
    await shows(alertOn(page), 'The gateway does not answer');
  });

  test('keeps apart the nodes behind a load balancer, and locks when the token is refused', async () => {
    const env = { REDIS_URL: `redis://127.0.0.1:${await freePort()}` };
    const [degraded, rekeyed] = await Promise.all([
      forThisTest(start(ROUTES, { mount: 'in-process', env })),
      forThisTest(start(ROUTES, { mount: 'in-process', env: { GATEWAY_ADMIN_TOKEN: 'another'.repeat(5) } })),
    ]);
    const page = await signIn();
    let node = degraded;
    await page.route('**/_gateway/stats', async (route) => {
      const { status, text } = await node.admin('stats');
      await route.fulfill({ status, body: text });
    });
    await shows(alertOn(page), 'Redis is unavailable');
    const first = (await gateway.admin('stats')).json;
    await page.getByRole('combobox', { name: 'Node' }).selectOption(`${first.node} ${first.startedAt}`);
    await shows(card(page, 'This node'), 'RedisNot used');
    node = rekeyed;
    await shows(alertOn(page), 'The admin token has changed');
    expect(await card(page, 'Routes').count()).toBe(0);
  });

  test('signs and sends a request, shows its headers, and purges it', async () => {
    const page = await signIn();
    const refused = await send(page, 'item', { id: '7', count: 'many' });
    await shows(refused, /Status 400.*parameters invalid_request.*count must be integer/s);
    await shows(row(page, 'Latest failures', 'item'), 'count must be integer');
    const form = await send(page, 'item', { count: '2' });
    await shows(form, /Status 200.*cache miss.*cache-status[^=]*fwd=.*ratelimit.*x-request-id/s);
    expect(await form.getByLabel('Body of the reply').inputValue()).toContain('"url": "/item/7?count=2"');
    const url = new URL(await form.getByLabel('URL').inputValue());
    expect((await gateway.request(url.pathname + url.search)).headers['cache-status']).toContain('hit');

    const purge = card(page, 'Purge');
    for (const [kind, name] of [['Route', 'item'], ['Tag', 'items'], ['Everything']]) {
      const before = shop.hits('/item');
      await purge.getByRole('radio', { name: kind }).check();
      await (name ? purge.getByRole('combobox').fill(name) : purge.getByRole('checkbox').check());
      await purge.getByRole('button').click();
      await shows(purge.getByRole('status'), new RegExp(`Purged.*${kind}`, 'i'));
      await send(page, 'item');
      expect(shop.hits('/item')).toBe(before + 1);
    }
  });

  test("a tried request uses the gateway's cache", async () => {
    const page = await signIn();
    await send(page, 'news');
    await shows(await send(page, 'news'), /cache hit: answered from the cache/);
    expect((await gateway.admin('stats')).json.routes.news.statuses).toEqual({ 200: 2 });
  });

  test('leads from a request id or a red figure to the cause, and draws a tried request as a timeline', async () => {
    const own = await forThisTest(start());
    const id = (await own.request('/api/joined/1')).headers['x-request-id'];
    await own.request('/api/joined/2');
    for (let n = 0; n < 7; n++) await own.request(`/api/nowhere/${n}`);
    const page = await signIn(own);
    const failures = card(page, 'Latest failures');
    await shows(row(page, 'Upstreams', 'own'), /Failing.*2 × unusable_reply.*not valid JSON/);

    await failures.getByRole('button', { name: 'Next' }).press('Enter');
    await shows(failures, '7–8 of 8');
    expect(await focused(page)).toBe('BUTTON');
    await failures.getByRole('searchbox').fill(id);
    await shows(failures.getByRole('list'), /^joined502.*2 times.*not valid JSON.*upstream own.*step stock$/);
    await failures.getByRole('searchbox').fill('an-unknown-id');
    await shows(failures, 'None of the failures');
    await page.getByRole('button', { name: '2 errors of joined: show why' }).click();
    await shows(failures.getByRole('list'), /^joined502.*step stock$/);

    const timeline = (await send(page, 'joined', { id: '3' })).getByRole('list', { name: 'Timeline' });
    await timeline.getByText(/to the step "stock" is not valid JSON/).waitFor();
    await timeline.locator('summary').filter({ hasText: 'call own' }).last().click();
    await timeline.getByText('{"left":', { exact: true }).waitFor();
    const starts = await timeline.locator('rect').evaluateAll((bars) => bars.map((bar) => bar.getBBox().x));
    expect(starts.at(-1)).toBeGreaterThan(starts[0]);

    const purge = card(page, 'Purge');
    await purge.getByRole('combobox').fill('joined');
    await purge.getByRole('button').click();
    await shows(purge.getByRole('status'), 'has no cache');

    // The same node, started again.
    const run = (await own.admin('stats')).json;
    await page.route('**/_gateway/stats', (route) =>
      route.fulfill({ json: { ...run, startedAt: Date.now() + 60_000, at: Date.now() + 60_000 } }),
    );
    await page.getByRole('combobox', { name: 'Node' }).selectOption(`${run.node} ${run.startedAt}`);
    await shows(alertOn(page), 'This run has ended');
    await shows(page.getByRole('banner'), 'Ended');

    for (let n = 0; n < 20; n++)
      await own.request('/api/_gateway/routes', { headers: { authorization: 'Bearer no' } });
    await page.unroute('**/_gateway/stats');
    await page.getByRole('button', { name: 'Lock' }).click();
    await enter(page, ADMIN_TOKEN);
    await shows(alertOn(page), /Too many wrong admin tokens.*Try again in \d+ s/);
  });

  test('sends a method, headers and a body as typed, and never the admin token', async () => {
    const page = await signIn();
    await page.getByRole('button', { name: 'Try raw' }).click();
    await page.getByLabel('Method').selectOption('POST');
    await send(page, 'raw', { rest: 'a/b', Query: 'x=1&x=2', Headers: 'X-Colour: red', Body: '{"a":1}' });
    const [seen] = shop.requests.filter(({ method }) => method === 'POST');
    expect(seen).toMatchObject({ url: '/a/b?x=1&x=2', headers: { 'x-colour': 'red' } });
    expect(String(seen.body)).toBe('{"a":1}');
    expect(JSON.stringify(seen.headers)).not.toContain(ADMIN_TOKEN);
  });

  test('shows a body as text or a picture, never as markup, and only so much of it', async () => {
    const page = await signIn();
    for (const type of ['text/html', 'image/svg%2Bxml']) {
      const form = await send(page, 'raw', { rest: 'markup', Query: `type=${type}` });
      expect(await form.getByLabel('Body of the reply').inputValue()).toBe(MARKUP);
      expect(await form.locator('svg[onload], img, iframe').count()).toBe(0);
    }
    expect(await page.evaluate('window.ran')).toBeUndefined();
    await shows(await send(page, 'raw', { rest: 'endless' }), 'only the first 128 kB read');

    const picture = (await send(page, 'picture', { file: 'background.jpg', width: '320' })).getByRole('img');
    await until(async () => (await picture.evaluate((image) => image.naturalWidth)) === 320);
  });

  test.each([
    ['light', 1280],
    ['dark', 340],
  ])('is accessible and fits the screen: %s, %i px', async (colorScheme, width) => {
    const page = await signIn(gateway, { colorScheme, viewport: { width, height: 800 } });
    await gateway.request(`/api/${'x'.repeat(200)}`);
    await row(page, 'Latest failures', '(unmatched)').first().waitFor();
    await send(page, 'joined', { id: 'x'.repeat(200) });
    expect(await accessibilityFaults(page)).toEqual([]);
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(width);
  });

  test('copes with 10,000 routes, under another basePath', async () => {
    const many = Array.from(
      { length: 10_000 },
      (_, n) => `  r${n}: { path: /r${n}, proxy: { upstream: own } }`,
    );
    const own = await forThisTest(start());
    writeFileSync(own.file, `basePath: /gate\n${readFileSync(own.file)}${many.join('\n')}`);
    await until(async () => (await own.request('/gate/health')).status === 200, 90_000);
    const page = await signIn(own);
    const routes = card(page, 'Routes');
    await routes.getByRole('button', { name: 'Next' }).click();
    await shows(routes, '21–40 of 10,006');
    expect(await page.locator('*').count()).toBeLessThan(2000);

    await routes.getByRole('searchbox').fill('R9999');
    await shows(routes, '1 of 10,006 routes');
    await shows(await send(page, 'r9999'), 'Status 200');
    await routes.getByRole('searchbox').fill('');
    await routes.getByLabel('Order of routes').selectOption('Busiest first');
    await shows(routes.getByRole('listitem').first(), 'r9999');
  });
});
