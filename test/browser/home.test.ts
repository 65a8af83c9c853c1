import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { getResponse } from 'msw';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { failure } from '../../demo/open-meteo.ts';
import { startStandIns } from '../../demo/stand-ins.ts';
import { mock, problem } from '../../gateway/msw/index.ts';
import { accessibilityFaults, CHROMIUM, launchBrowser, openPage } from '../support/browser.ts';
import { ADMIN_TOKEN, MOUNTS, ROOT, SIGNING_KEY, startGateway } from '../support/gateway.ts';
import { barrier, until } from '../support/http.ts';

const file = join(ROOT, 'config/routes.yaml');
const mounts = MOUNTS.filter((mount) => mount.includes('next'));

describe.skipIf(!CHROMIUM || mounts.length === 0)('the example page', { timeout: 90_000 }, () => {
  let browser;
  let standIns;

  beforeAll(async () => {
    [browser, standIns] = await Promise.all([launchBrowser(), startStandIns()]);
  });
  afterEach(() => {
    standIns.openMeteo.intercept = undefined;
  });
  afterAll(() => Promise.all([browser?.close(), standIns?.close()]));

  async function visit(gateway, options = {}) {
    const { page, problems } = await openPage(browser, gateway.url, options);
    onTestFinished(async () => {
      await page.close();
      expect(problems).toEqual([]);
    });
    await page.getByRole('heading', { name: 'Paris, France' }).waitFor();
    return page;
  }

  async function search(page, city) {
    await page.getByRole('searchbox', { name: 'City' }).fill(city);
    await page.keyboard.press('Enter');
  }

  const alertOn = (page) => page.getByRole('main').getByRole('alert').textContent();

  describe.each(mounts)('under %s', (mount) => {
    let gateway;
    beforeAll(async () => {
      gateway = await startGateway({ file }, { mount, env: standIns.env });
    });
    afterAll(() => gateway?.close());

    test('shows weather, icons and pictures, all through /api, and says that they are samples', async () => {
      const page = await visit(gateway);
      await page.getByRole('contentinfo').scrollIntoViewIfNeeded();
      const images = await page
        .locator('img')
        .evaluateAll((all) => Promise.all(all.map((img) => img.decode().then(() => img.currentSrc))));
      expect(images.map((url) => new URL(url).pathname)).toEqual([
        '/api/image/background.jpg',
        ...standIns.sites.map(() => '/api/favicon'),
        '/api/image/background.jpg',
      ]);
      expect(await page.getByRole('list', { name: 'Forecast' }).getByRole('listitem').count()).toBe(7);
      expect(await page.getByText('Demo with sample data').isVisible()).toBe(true);
      const credit = page.getByRole('link', { name: 'Weather data by Open-Meteo.com' });
      expect(await credit.getAttribute('href')).toBe('https://open-meteo.com/');
    });

    test('searches, says that it is loading, and changes units', async () => {
      const page = await visit(gateway);
      const held = barrier();
      standIns.openMeteo.intercept = () => held.opened;
      await search(page, 'São Paulo');
      await page.getByText('Looking up São Paulo…').waitFor();
      held.open();
      await page.getByRole('heading', { name: 'São Paulo, Brazil' }).waitFor();
      await page.getByRole('radio', { name: '°F' }).check();
      await expect
        .poll(() => page.getByRole('main').textContent(), { timeout: 15_000 })
        .toMatch(/\d°F.*\d mph/);
    });

    test('names an unknown city, as text', async () => {
      const page = await visit(gateway);
      await search(page, '<b>Atlantis</b>');
      expect(await alertOn(page)).toBe('No place called “<b>Atlantis</b>” was found.');
    });

    test('explains a spent quota, which a mock supplies', async () => {
      const page = await visit(gateway);
      const handlers = [mock.get('/api/weather', () => problem('budget_exhausted', { retryAfter: 600 }))];
      await page.route('**/api/weather*', async (route) => {
        const reply = await getResponse(handlers, new Request(route.request().url()));
        await route.fulfill({
          status: reply.status,
          headers: Object.fromEntries(reply.headers),
          body: await reply.text(),
        });
      });
      await search(page, 'Oslo');
      expect(await alertOn(page)).toContain('is spent. Try again in 10 minutes.');
    });

    test("holds the picture's place, and on a phone runs from cold to warm", async () => {
      expect((await gateway.request('/')).text).toContain('data:image/webp;base64,');
      const page = await visit(gateway, { viewport: { width: 390, height: 844 } });
      const day = page.getByRole('list', { name: 'Forecast' }).getByRole('listitem').first();
      const [low, high] = await Promise.all(['Low', 'High'].map((text) => day.getByText(text).boundingBox()));
      expect(low.x).toBeLessThan(high.x);
      if (process.env.SCREENSHOTS)
        await page.screenshot({ path: join(process.env.SCREENSHOTS, 'phone.png'), fullPage: true });
    });

    test('shows a tampered URL being refused', async () => {
      const page = await visit(gateway);
      const status = page.getByRole('region', { name: 'Signed pictures' }).getByRole('status');
      await page.getByRole('button', { name: 'Fetch the signed URL' }).click();
      await expect.poll(() => status.textContent(), { timeout: 15_000 }).toMatch(/^200: [\d.]+ kB of image/);
      await page.getByRole('button', { name: 'Tamper with it' }).click();
      await expect.poll(() => status.textContent(), { timeout: 15_000 }).toMatch(/^403 signature_invalid/);
    });

    test('keeps the secrets out of the HTML and the bundles', async () => {
      const html = (await gateway.request('/')).text;
      const folder = join(ROOT, '.next/static');
      const bundles = readdirSync(folder, { recursive: true })
        .filter((name) => name.endsWith('.js'))
        .map((name) => readFileSync(join(folder, name), 'utf8'))
        .join('\n');
      expect(html).toContain('token=');
      expect(bundles).toContain('Tamper with it');
      for (const secret of [SIGNING_KEY, ADMIN_TOKEN]) expect(html + bundles).not.toContain(secret);
      expect(bundles).not.toMatch(/env\.GATEWAY_SIGNING_KEY|HS256/);
    });

    test('says how long to wait once the rate limit is reached', async () => {
      const limited = await startGateway({ file }, { mount, env: standIns.env });
      onTestFinished(() => limited.close());
      const page = await visit(limited);
      await until(async () => (await limited.request('/api/weather?city=Paris')).status === 429);
      await search(page, 'Tokyo');
      expect(await alertOn(page)).toMatch(
        /^Too many requests from your address\. Try again in \d+ seconds?\.$/,
      );
    });
  });

  describe('in any state', () => {
    let gateway;
    beforeAll(async () => {
      gateway = await startGateway({ file }, { mount: mounts[0], env: standIns.env });
    });
    afterAll(() => gateway?.close());

    test.each([
      ['light', 1280],
      ['dark', 1280],
      ['light', 320],
      ['dark', 320],
    ])('is accessible and fits: %s, %i px', async (colorScheme, width) => {
      const page = await visit(gateway, { colorScheme, viewport: { width, height: 800 } });
      expect(await accessibilityFaults(page)).toEqual([]);
      expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(width);
      const hero = await page.locator('header img').evaluate((img) => img.currentSrc);
      expect(new URL(hero).searchParams.get('width')).toBe(width === 320 ? '960' : '1280');
    });

    test('shows a missing reading as a dash, never as zero', async () => {
      const page = await visit(gateway);
      await search(page, 'Longyearbyen');
      await page.getByRole('heading', { name: /Longyearbyen/ }).waitFor();
      expect(await page.getByRole('definition').allTextContents()).toEqual(['Unknown', '–', '–']);
    });

    /** Opens the page with `answer(route)` in charge of the requests that match. */
    async function visitWith(pattern, answer, width = 430) {
      const options = { viewport: { width, height: 932 } };
      const { page } = await openPage(browser, `${gateway.url}/api/health`, options);
      onTestFinished(() => page.close());
      await page.route(pattern, answer);
      await page.goto(gateway.url);
      return page;
    }

    async function answerWith(route, readings) {
      const weather = await (await route.fetch()).json();
      await route.fulfill({ json: { ...weather, ...readings } });
    }

    async function keepScreenshot(page, name) {
      if (process.env.SCREENSHOTS)
        await page.screenshot({ path: join(process.env.SCREENSHOTS, name), fullPage: true });
    }

    test.each([320, 430, 768, 1280])('moves nothing when the forecast comes, at %i px', async (width) => {
      const held = barrier();
      const page = await visitWith(
        '**/api/weather*',
        (route) => held.opened.then(() => answerWith(route, { description: 'Partly cloudy' })),
        width,
      );
      const icons = page.getByRole('heading', { name: 'Site icons' });
      const before = await icons.boundingBox();
      await keepScreenshot(page, `waiting-${width}.png`);
      held.open();
      await page.getByRole('heading', { name: 'Paris, France' }).waitFor();
      expect(await icons.boundingBox()).toEqual(before);
    });

    test('rounds a converted reading once', async () => {
      const page = await visitWith('**/api/weather*', (route) =>
        answerWith(route, { temperature: 13.6, windSpeed: 7.2 }),
      );
      await page.getByText('14°C').waitFor();
      await page.getByRole('radio', { name: '°F' }).check();
      expect(await page.getByRole('main').textContent()).toMatch(/56°F.*Wind4 mph/);
    });

    test('shows initials, and no broken image, when the routes for pictures are rate limited', async () => {
      const page = await visitWith(/\/api\/(favicon|image)/, (route) => route.fulfill({ status: 429 }));
      await page.getByRole('contentinfo').scrollIntoViewIfNeeded();
      await expect.poll(() => page.locator('img').count(), { timeout: 15_000 }).toBe(0);
      const initials = await page.getByRole('region', { name: 'Site icons' }).locator('b').allTextContents();
      expect(initials).toEqual(standIns.sites.map(({ name }) => name[0]));
      expect(await accessibilityFaults(page)).toEqual([]);
      await keepScreenshot(page, 'rate-limited.png');
    });

    test('says when the weather service fails', async () => {
      const page = await visit(gateway);
      standIns.openMeteo.intercept = () => failure(503, 'The service is overloaded');
      await search(page, 'Nairobi');
      expect(await alertOn(page)).toMatch(/unreachable or failing/);
      expect(await accessibilityFaults(page)).toEqual([]);
    });

    test('still renders when the routes file has none of its routes', async () => {
      const other = await startGateway('version: 1\nroutes:\n  own: { path: /own, local: true }\n', {
        mount: mounts[0],
      });
      onTestFinished(() => other.close());
      const { status, text } = await other.request('/');
      expect(status).toBe(200);
      expect(text).toContain('could not be signed');
      expect(text).not.toContain('Demo with sample data');

      const { page } = await openPage(browser, other.url);
      onTestFinished(() => page.close());
      expect(await alertOn(page)).toMatch(/^\/api\/weather answered 404: No route/);
      await keepScreenshot(page, 'no-routes.png');
    });
  });
});
