import { join } from 'node:path';
import { build } from 'vite';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { CHROMIUM, launchBrowser } from '../support/browser.ts';
import { forThisTest } from '../support/fixture.ts';
import { startGateway } from '../support/gateway.ts';
import { createProject } from '../support/project.ts';

const app = createProject();
const HTML = { headers: { accept: 'text/html,*/*' } };
const start = (dir) =>
  startGateway('version: 1\nroutes: {}', { mount: 'serve', args: ['--static', join(app.dir, dir)] });
let gateway;

beforeAll(async () => {
  app.write({
    'index.html': '<!doctype html><title>App</title><script type="module" src="/main.js"></script>',
    'main.js':
      "fetch('/api/health').then((r) => r.json()).then(({ status }) => document.body.append(location.pathname, ' ', status));",
    'public/assets/hero-portrait.txt': 'plain',
    'public/.env': 'SECRET=1',
    'public/.git/config': 'SECRET=1',
  });
  await build({
    root: app.dir,
    logLevel: 'silent',
    build: { rolldownOptions: { output: { hashCharacters: 'hex' } } },
  });
  gateway = await start('dist');
});
afterAll(async () => {
  await gateway?.close();
  app.remove();
});

test.skipIf(!CHROMIUM)('a Vite build runs from a deep link, beside the routes', async () => {
  const page = await (await forThisTest(launchBrowser())).newPage();
  await page.goto(`${gateway.url}/users/ann.lee`);
  await expect.poll(() => page.textContent('body'), { timeout: 15_000 }).toContain('/users/ann.lee ok');
});

test('only hashed files are kept without asking again', async () => {
  const index = await gateway.request('/any/page', HTML);
  const script = await gateway.request(/src="([^"]+)"/.exec(index.text)[1]);
  const plain = await gateway.request('/assets/hero-portrait.txt');
  expect([index, script, plain].map(({ headers }) => headers['cache-control'])).toEqual([
    'no-cache',
    'public, max-age=31536000, immutable',
    'no-cache',
  ]);
  expect((await gateway.request('/', { headers: { 'if-none-match': index.headers.etag } })).status).toBe(304);
});

test.each([
  ['/assets/gone.js', HTML],
  ['/gone.png', {}],
  ['/.env', HTML],
  ['/%2eenv', {}],
  ['/.git/config', {}],
  ['/../main.js', HTML],
  ['/page', { method: 'POST', ...HTML }],
])('%s is not found', async (path, options) => {
  expect(await gateway.request(path, options)).toMatchObject({ status: 404, text: 'Not Found' });
});

test("an unknown API path is the gateway's 404, and a folder with no build is refused", async () => {
  expect((await gateway.request('/api/nope', HTML)).json.code).toBe('not_found');
  await expect(start('public')).rejects.toThrow('no index.html');
});
