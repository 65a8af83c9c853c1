import { cpSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startShopServices } from '../../demo/shop-services/index.ts';
import { accessibilityFaults, CHROMIUM, launchBrowser } from '../support/browser.ts';
import { ROOT } from '../support/gateway.ts';
import { freePort } from '../support/http.ts';
import { createProject, NEXT_PACKAGES } from '../support/project.ts';

const SHOP = join(ROOT, 'demo/shop');

test('the shop has no any, no cast and no API route of its own', () => {
  const files = readdirSync(SHOP, { recursive: true }).filter((file) => /\.tsx?$/.test(file));
  expect(
    files.filter((file) => /\bas [A-Za-z]+[;,)<]|: any\b/.test(readFileSync(join(SHOP, file), 'utf8'))),
  ).toEqual([]);
  expect(files.filter((file) => file.endsWith('route.ts'))).toEqual(['app/api/[...posternPath]/route.ts']);
});

describe.skipIf(!CHROMIUM)('the shop, from the packed tarball under next start', () => {
  let app, services, server, browser;

  beforeAll(async () => {
    const port = await freePort();
    app = createProject({ port });
    services = await startShopServices(`http://127.0.0.1:${port}`);
    cpSync(SHOP, app.dir, { recursive: true });
    app.write({
      '.env': Object.entries(services.env)
        .map((pair) => pair.join('='))
        .join('\n'),
    });
    await app.install(await app.pack(), ...NEXT_PACKAGES);
    await app.exec('postern', 'init');
    expect(await app.exec('postern', 'check')).toContain('0 warnings');
    await app.exec('next', 'build');
    [server, browser] = await Promise.all([app.serve('next', 'start', '-H', '127.0.0.1'), launchBrowser()]);
  }, 600_000);

  afterAll(async () => {
    await Promise.all([browser?.close(), server?.close(), services?.close()]);
    app?.remove();
  });

  test('a visitor browses, signs in, is refused an edit, mends it and sees a fresh list', async () => {
    expect((await server.request('/')).text).toContain('Moon jar');
    const page = await browser.newPage({ viewport: { width: 1200, height: 860 } });
    const errors = [];
    page.on('pageerror', (error) => errors.push(error.message));
    const inspect = async (name) => {
      const images = await page
        .locator('img')
        .evaluateAll((all) => Promise.all(all.map((img) => img.decode().then(() => img.currentSrc))));
      expect(await accessibilityFaults(page)).toEqual([]);
      if (process.env.SCREENSHOTS)
        await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`) });
      return images;
    };
    await page.goto(server.url);
    expect(await inspect('list')).toEqual(
      Array(6).fill(expect.stringMatching(/\/api\/pictures\/.*width=\d+$/)),
    );

    await page.getByRole('link', { name: 'Moon jar' }).click();
    await page.getByText('11 in stock').waitFor();
    await page.getByRole('link', { name: 'Sign in to edit' }).click();
    await page.getByRole('button', { name: 'Continue as the shopkeeper' }).click();
    await page.getByLabel('Price').fill('0');
    await page.getByRole('button', { name: 'Save' }).click();
    await page.getByText('The price must be above zero.').waitFor();
    await inspect('edit');

    await page.getByLabel('Price').fill('91.5');
    await page.getByRole('button', { name: 'Save' }).click();
    await page.getByRole('link', { name: 'Moon jar €91.50' }).waitFor();
    expect(services.backend.requests.filter(({ pathname }) => pathname === '/products')).toHaveLength(2);
    expect((await server.request('/api/products/3')).json.product.price).toBe(91.5);
    expect((await server.request('/products/99')).status).toBe(404);

    await page.getByRole('button', { name: 'Sign out' }).click();
    await page.getByRole('button', { name: 'Sign out here too' }).click();
    await page.getByRole('link', { name: 'Sign in' }).waitFor();
    expect(errors).toEqual([]);
  }, 120_000);

  test('the console comes from the package, and lists failures', async () => {
    const { requestId } = (await server.request('/api/products/1', { method: 'PUT', json: {} })).json;
    const page = await browser.newPage();
    const complaints = [];
    page.on('console', (message) => complaints.push(message.text()));
    await page.goto(`${server.url}/api/_gateway/console`);
    await page
      .locator('input')
      .fill(/ADMIN_TOKEN=(.*)/.exec(readFileSync(join(app.dir, '.env.local'), 'utf8'))[1]);
    await page.keyboard.press('Enter');
    const row = page.getByRole('listitem').filter({ hasText: requestId });
    expect(await row.textContent()).toContain('edit401 unauthenticated');
    expect(complaints).toEqual([]);
    if (process.env.SCREENSHOTS)
      await page.screenshot({ path: join(process.env.SCREENSHOTS, 'console.png'), fullPage: true });
  });
});
