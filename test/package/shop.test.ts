import { cpSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { parseEuros } from '../../demo/shop/lib/money.ts';
import { startShopServices } from '../../demo/shop-services/index.ts';
import { createProducts } from '../../demo/shop-services/pottery.ts';
import { accessibilityFaults, CHROMIUM, launchBrowser } from '../support/browser.ts';
import { ROOT } from '../support/gateway.ts';
import { freePort } from '../support/http.ts';
import { createProject } from '../support/project.ts';

const SHOP = join(ROOT, 'demo/shop');
const JAR = '/products/moon-jar';
const DESKTOP = { width: 1200, height: 860 };
const PHONE = { width: 340, height: 720 };

describe('the source of the shop', () => {
  const files = readdirSync(SHOP, { recursive: true }).filter((file) => /\.tsx?$/.test(file));
  const codeOf = (file) => readFileSync(join(SHOP, file), 'utf8').replace(/\/\*[\s\S]*?\*\/|\/\/ .*/g, '');

  test('has no any, no cast and no API route of its own', () => {
    const untyped = /\bany\b|\bas (?!\d)|@ts-/;
    expect(files.filter((file) => untyped.test(codeOf(file)))).toEqual([]);
    expect(files.filter((file) => file.endsWith('route.ts'))).toEqual(['app/api/[...posternPath]/route.ts']);
  });

  test('has no schema in its routes, only a reference to one', () => {
    const routes = Object.values(parse(readFileSync(join(SHOP, 'config/routes.yaml'), 'utf8')).routes);
    const schemas = routes.flatMap((route) => [
      route.params,
      route.query,
      route.response,
      route.body?.schema,
    ]);
    expect(schemas.filter(Boolean)).toEqual([{ $ref: expect.any(String) }]);
  });

  test.each([
    ['12,50', 12.5],
    [' 12.5 ', 12.5],
    ['12', 12],
    ...['0.001', '0x10', '1e3', '1,250', '1,2,3', '-4', 'Infinity', ''].map((text) => [text, undefined]),
  ])('reads the price "%s" as %s', (text, price) => {
    expect(parseEuros(text)).toBe(price);
  });
});

describe.skipIf(!CHROMIUM)('the shop, from the packed tarball under next start', { timeout: 120_000 }, () => {
  let app, services, server, browser, adminToken;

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
    app.installWithNext();
    await app.exec('postern', 'init');
    expect(await app.exec('postern', 'check')).toContain('0 warnings');
    await app.exec('next', 'build');
    adminToken = /ADMIN_TOKEN=(.*)/.exec(readFileSync(join(app.dir, '.env.local'), 'utf8'))[1];
    [server, browser] = await Promise.all([app.serve('next', 'start', '-H', '127.0.0.1'), launchBrowser()]);
  }, 600_000);

  afterAll(async () => {
    await Promise.all([browser?.close(), server?.close(), services?.close()]);
    app?.remove();
  });

  beforeEach(async () => {
    Object.assign(services.backend.state, { products: createProducts(), isDown: false });
    // Not the pictures, which take a while to make.
    for (const route of ['products', 'product']) {
      const headers = { authorization: `Bearer ${adminToken}` };
      const reply = await server.request('/api/_gateway/purge', { method: 'POST', headers, json: { route } });
      expect(reply.status).toBe(200);
    }
    services.backend.requests.length = 0;
  });

  const storedJar = () => services.backend.state.products.find(({ id }) => id === 'moon-jar');
  const press = (page, name) => page.getByRole('button', { name, exact: true }).click();
  const follow = (page, name) => page.getByRole('link', { name, exact: true }).click();
  const alertOf = (page) => page.locator('main [role=alert]');

  /** Opens `path` in a browser profile of its own. The test fails if a script there throws. */
  async function visit(path, { mayThrow = false, ...options } = {}) {
    const context = await browser.newContext({ baseURL: server.url, viewport: DESKTOP, ...options });
    const errors = [];
    context.on('weberror', (event) => errors.push(event.error().message));
    onTestFinished(async () => {
      await context.close();
      if (!mayThrow) expect(errors).toEqual([]);
    });
    const page = await context.newPage();
    await page.goto(path);
    return page;
  }

  async function visitAs(account, path, options) {
    const page = await visit(`/api/auth/login?returnTo=${path}`, options);
    await press(page, `Continue as ${account}`);
    await page.waitForURL(path);
    return page;
  }

  const openEditor = (options) => visitAs('the shopkeeper', `${JAR}/edit`, options);

  async function secondTab(page, path) {
    const tab = await page.context().newPage();
    await tab.goto(path);
    return tab;
  }

  async function signOutElsewhere(page) {
    const tab = await secondTab(page, '/');
    await press(tab, 'Sign out');
    await press(tab, 'Sign out here too');
    await tab.getByRole('link', { name: 'Sign in' }).waitFor();
    return tab;
  }

  async function save(page, fields) {
    for (const [label, value] of Object.entries(fields)) await page.getByLabel(label).fill(value);
    await press(page, 'Save');
  }

  async function ask(page, question) {
    await page.getByLabel('Your question').fill(question);
    await press(page, 'Ask');
  }

  /** The tokens of this kind that the provider gives out from now on. */
  function watchTokens(kind) {
    const tokens = [];
    const keep = (token) => tokens.push(token);
    services.identity.provider.on(`${kind}.saved`, keep);
    onTestFinished(() => services.identity.provider.off(`${kind}.saved`, keep));
    return tokens;
  }

  /** Checks that the page is accessible, fits its window and shows its pictures. Gives their URLs. */
  async function inspect(page, name) {
    const pictures = await page.locator('img').evaluateAll((all) =>
      Promise.all(
        all.map(async (img) => {
          img.loading = 'eager';
          await img.decode();
          return img.currentSrc;
        }),
      ),
    );
    if (process.env.SCREENSHOTS)
      await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`), fullPage: true });
    expect(await accessibilityFaults(page)).toEqual([]);
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(page.viewportSize().width);
    return pictures;
  }

  test('a visitor browses, signs in, is refused an edit, corrects it and sees a fresh list', async () => {
    expect((await server.request('/')).text).toContain('Moon jar');
    const page = await visit('/');
    expect(await inspect(page, 'list')).toEqual(
      Array(6).fill(expect.stringMatching(/\/api\/pictures\/.*width=\d+$/)),
    );

    await follow(page, 'Moon jar €86.00');
    await page.getByText('11 in stock').waitFor();
    await inspect(page, 'product');
    await follow(page, 'Sign in');
    await inspect(page, 'provider');
    await press(page, 'Continue as the shopkeeper');
    await follow(page, 'Edit');
    await save(page, { Price: '0' });
    await page.getByText('The price must be above zero.').waitFor();
    await inspect(page, 'edit');

    await save(page, { Price: '12,50' });
    await page.getByText('€12.50').waitFor();
    await follow(page, 'Kiln & Glaze');
    await page.getByRole('link', { name: 'Moon jar €12.50' }).waitFor();
    expect(services.backend.requests.filter(({ pathname }) => pathname === '/products')).toHaveLength(2);

    await press(page, 'Sign out');
    await press(page, 'Sign out here too');
    await page.getByRole('link', { name: 'Sign in' }).waitFor();
  });

  test('a missing picture leaves the rest of the list', async () => {
    storedJar().picture = 'lost.jpg';
    expect((await server.request('/')).status).toBe(200);
    const page = await visit('/');
    expect(await inspect(page, 'missing-picture')).toHaveLength(5);
    await follow(page, 'No picture Moon jar €86.00');
    await page.getByText('11 in stock').waitFor();
  });

  test('the header follows a logout, and another user, in a second tab', async () => {
    const page = await visitAs('the shopkeeper', '/');
    await page.waitForLoadState('networkidle');
    const header = page.getByRole('banner');
    const tab = await signOutElsewhere(page);
    await follow(page, 'Moon jar €86.00');
    await header.getByRole('link', { name: 'Sign in' }).waitFor();

    await follow(tab, 'Sign in');
    await press(tab, 'Continue as a customer');
    await tab.getByText('Returning customer').waitFor();
    // In a headless browser every tab always has the focus.
    await page.evaluate("window.dispatchEvent(new Event('focus'))");
    await header.getByText('Returning customer').waitFor();
  });

  describe('an edit', () => {
    async function signInAndSaveAgain(page) {
      await follow(page, 'Sign in to continue');
      await press(page, 'Continue as the shopkeeper');
      expect(await page.getByLabel('Name').inputValue()).toBe('Jar & lid #2');
      await press(page, 'Save');
      await page.waitForURL(JAR);
      expect(storedJar()).toMatchObject({ name: 'Jar & lid #2', price: 86 });
    }

    test.each([true, false])('is kept through a sign-in after a logout (scripts: %s)', async (scripts) => {
      const page = await openEditor({ javaScriptEnabled: scripts });
      await page.getByLabel('Name').fill('Jar & lid #2');
      await page.context().clearCookies();
      await press(page, 'Save');
      await page.getByText('You have been signed out.').waitFor();
      await page.getByRole('banner').getByRole('link', { name: 'Sign in' }).waitFor();
      expect(await page.getByLabel('Name').inputValue()).toBe('Jar & lid #2');
      await signInAndSaveAgain(page);
    });

    test('is saved with a refreshed token when the old one has expired', async () => {
      const accessTokens = watchTokens('access_token');
      const page = await openEditor();
      await accessTokens[0].destroy();
      await save(page, { Price: '90' });
      await page.getByText('€90.00').waitFor();
      expect(accessTokens).toHaveLength(2);
    });

    test('is kept when the token cannot be refreshed', async () => {
      const [accessTokens, refreshTokens] = [watchTokens('access_token'), watchTokens('refresh_token')];
      const page = await openEditor();
      await Promise.all([accessTokens[0].destroy(), refreshTokens[0].destroy()]);
      await page.context().clearCookies({ name: /^_session/ });
      await save(page, { Name: 'Jar & lid #2' });
      await signInAndSaveAgain(page);
    });

    test('by a customer is refused, and kept for the shopkeeper', async () => {
      const page = await visitAs('a customer', `${JAR}/edit`);
      await save(page, { Name: 'Jar & lid #2' });
      await page.getByText('Only the shopkeeper can edit.').waitFor();
      expect(storedJar().name).toBe('Moon jar');
      await signInAndSaveAgain(page);
    });

    test('that is typed before the scripts have loaded is saved as typed', async () => {
      const page = await visitAs('the shopkeeper', '/');
      let releaseScripts;
      const released = new Promise((resolve) => {
        releaseScripts = resolve;
      });
      await page.route('**/_next/**/*.js', (route) => released.then(() => route.continue()));
      await page.goto(`${JAR}/edit`, { waitUntil: 'commit' });
      await page.getByLabel('Price').fill('77');

      // The header asks for the session once React has taken over the page.
      const hydrated = page.waitForResponse('/api/auth/session');
      releaseScripts();
      await hydrated;
      await press(page, 'Save');
      await page.getByText('€77.00').waitFor();
    });

    test('works with no scripts, and so do the assistant and signing out', async () => {
      const page = await openEditor({ javaScriptEnabled: false });
      await save(page, { Price: '0x10' });
      expect(await alertOf(page).textContent()).toContain('such as 12.50');
      expect(await page.getByLabel('Price').inputValue()).toBe('0x10');
      expect(storedJar().price).toBe(86);
      await save(page, { Price: '16' });
      await ask(page, 'How much is it?');
      await page.getByText('It costs 16.00 euros.').waitFor();
      await press(page, 'Sign out');
      await press(page, 'Stay signed in here');
      await page.getByRole('link', { name: 'Sign in' }).waitFor();
    });

    test('in an older tab leaves a newer price alone', async () => {
      const older = await openEditor();
      const newer = await secondTab(older, `${JAR}/edit`);
      await save(newer, { Price: '99' });
      await newer.getByText('€99.00').waitFor();
      await save(older, { Name: 'Full moon jar' });
      await older.waitForURL(JAR);
      expect(storedJar()).toMatchObject({ name: 'Full moon jar', price: 99 });
    });
  });

  test.each(['/products/teapot', '/products/a%2Fb', '/nowhere'])(
    '%s is a 404 with a way on',
    async (path) => {
      expect((await server.request(path)).status).toBe(404);
      const page = await visit(path);
      await page.getByRole('heading', { name: 'That is not on our shelves' }).waitFor();
      await inspect(page, 'not-found');
      await follow(page, 'See all pieces');
      await page.getByText('Fresh from the kiln').waitFor();
    },
  );

  test('while the backend is down, a form and a page say so and can be tried again', async () => {
    const editor = await openEditor();
    services.backend.state.isDown = true;
    await save(editor, { Price: '70' });
    await editor.getByText('We could not confirm the change.').waitFor();
    expect(await editor.getByLabel('Price').inputValue()).toBe('70');

    const page = await visit('/', { mayThrow: true });
    await page.getByRole('heading', { name: 'The shop is closed for a moment' }).waitFor();
    await inspect(page, 'down');
    services.backend.state.isDown = false;
    await press(page, 'Try again');
    await page.getByText('Fresh from the kiln').waitFor();
    await press(editor, 'Save');
    await editor.getByText('€70.00').waitFor();
  });

  test('a phone fits the header, a long name and the form', async () => {
    storedJar().name = 'Moonjarwithanextraordinarilylongname, in celadon with a fitted lid';
    await inspect(await visit('/', { viewport: PHONE }), 'phone-guest');
    const page = await visitAs('a customer', JAR, { viewport: PHONE });
    const brand = await page.getByRole('link', { name: 'Kiln & Glaze' }).boundingBox();
    const signOut = await page.getByRole('button', { name: 'Sign out' }).boundingBox();
    // One line each, side by side.
    expect(brand.height).toBeLessThan(40);
    expect(signOut.height).toBeLessThan(45);
    expect(signOut.x).toBeGreaterThan(brand.x + brand.width);
    await ask(page, 'How is it made?');
    await page.locator('.answer').waitFor();
    await inspect(page, 'phone-product');
    await page.goto(`${JAR}/edit`);
    await inspect(page, 'phone-edit');
  });

  test('the provider has a link back, and a Cancel that leads to a second try', async () => {
    const page = await visit(JAR);
    await follow(page, 'Sign in to ask');
    await follow(page, 'Back to the shop');
    await follow(page, 'Moon jar €86.00');
    await follow(page, 'Sign in to ask');
    await press(page, 'Cancel');
    await page.getByRole('heading', { name: 'You cancelled signing in' }).waitFor();
    await inspect(page, 'cancelled');
    await follow(page, 'Try again');
    await press(page, 'Continue as a customer');
    await page.waitForURL(JAR);
  });

  test('the assistant keeps a question that it refuses, and offers a sign-in after a logout', async () => {
    const page = await visitAs('the shopkeeper', JAR);
    await ask(page, '  ');
    await page.getByText('Ask a question of a sentence or two.').waitFor();
    services.backend.state.isDown = true;
    await ask(page, 'How many are left?');
    await page.getByText('The assistant is not available just now.').waitFor();

    services.backend.state.isDown = false;
    await page.context().clearCookies();
    await press(page, 'Ask');
    await page.getByRole('link', { name: 'Sign in to continue' }).waitFor();
    expect(await page.getByLabel('Your question').inputValue()).toBe('How many are left?');
  });

  test("the assistant charges what the model used, until that user's allowance is spent", async () => {
    const url = `/api${JAR}/questions`;
    const question = { content: 'Can it go in the oven?' };
    expect((await server.request(url, { method: 'POST', json: question })).status).toBe(401);

    const page = await visitAs('a customer', JAR);
    const post = (data) => page.request.post(url, { data, headers: { origin: server.url } });
    expect((await post({ content: 'a'.repeat(2000) })).status()).toBe(413);
    services.model.requests.length = 0;
    let answered = 0;
    while (answered < 100 && (await post(question)).ok()) answered += 1;
    // The allowance holds only four reserves, and some twenty answers at what they really cost.
    expect(answered).toBeGreaterThan(15);
    expect(answered).toBeLessThan(30);

    await ask(page, question.content);
    expect(await alertOf(page).textContent()).toMatch(/Ask again in \d+ min/);
    expect(await page.getByLabel('Your question').inputValue()).toBe(question.content);
    expect(services.model.requests).toHaveLength(answered);

    const other = await visitAs('the shopkeeper', JAR);
    await ask(other, question.content);
    await other.getByText('keep it out of the oven').waitFor();
    await inspect(other, 'assistant');
  });

  test('the console comes from the package, and lists failures', async () => {
    const { requestId } = (await server.request(`/api${JAR}`, { method: 'PATCH', json: {} })).json;
    const page = await browser.newPage();
    const complaints = [];
    page.on('console', (message) => complaints.push(message.text()));
    await page.goto(`${server.url}/api/_gateway/console`);
    await page.locator('input').fill(adminToken);
    await page.keyboard.press('Enter');
    const row = page.getByRole('listitem').filter({ hasText: requestId });
    expect(await row.textContent()).toContain('edit401 unauthenticated');
    expect(complaints).toEqual([]);
    if (process.env.SCREENSHOTS)
      await page.screenshot({ path: join(process.env.SCREENSHOTS, 'console.png'), fullPage: true });
  });
});
