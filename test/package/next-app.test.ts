import { once } from 'node:events';
import { cpSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import sharp from 'sharp';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import { ROOT } from '../support/gateway.ts';
import { sendJson, startUpstream, until } from '../support/http.ts';
import { createProject } from '../support/project.ts';

const ACME_KEY = 'an-api-key-for-tests-only-0123456789';

const remaining = (reply) => Number(/;r=(\d+)/.exec(reply.headers.ratelimit)[1]);

const app = createProject();
let backend;
let buildOutput;

beforeAll(async () => {
  backend = await startUpstream((req, res, { body }) => sendJson(res, { url: req.url, body: String(body) }));
  cpSync(join(ROOT, 'test/fixtures/next-app'), app.dir, { recursive: true });
  const dot = sharp({ create: { width: 800, height: 800, channels: 3, background: 'teal' } });
  app.write({
    '.env': `BACKEND_URL=${backend.url}\nACME_KEY=${ACME_KEY}\n`,
    'public/dot.png': await dot.png().toBuffer(),
  });
  app.installWithNext();
  await app.exec('postern', 'init');
  buildOutput = await app.exec('next', 'build');
}, 600_000);

afterAll(async () => {
  await backend?.close();
  app.remove();
});

test('init mounted the gateway, and the build compiled it', () => {
  expect(buildOutput).toContain('/api/[...posternPath]');
});

describe.each([
  ['next', 'start', '--hostname', '127.0.0.1'],
  ['postern', 'serve', '--next'],
])('under %s %s', (...command) => {
  let server;
  beforeAll(async () => {
    server = await app.serve(...command);
  });
  afterAll(() => server?.close());

  test.each(['/', '/gallery'])('the URLs signed while building %s work', async (page) => {
    const srcSet = /srcSet="([^"]+)"/.exec((await server.request(page)).text)[1].replaceAll('&amp;', '&');
    const widths = [];
    for (const candidate of srcSet.split(', ')) {
      const { body } = await server.request(candidate.split(' ')[0]);
      widths.push((await sharp(body).metadata()).width);
    }
    expect(widths).toEqual([320, 640]);
  });

  test.each(['/api/v1', '/api/via-app'])('%s proxies and caches', async (base) => {
    const posted = await server.request(`${base}/echo`, { method: 'POST', body: 'é' });
    expect(posted.json).toEqual({ url: '/echo', body: 'é' });
    await server.request(`${base}/kept`);
    expect((await server.request(`${base}/kept`)).headers['cache-status']).toMatch(/hit/);
  });

  test("the app's own API routes still answer, even inside a gateway catch-all", async () => {
    expect((await server.request('/api/v1/own')).json).toEqual({ from: 'pages' });
    expect((await server.request('/api/own-app')).json).toEqual({ from: 'app' });
  });

  test('guard refuses, or hands over converted values and the user', async () => {
    const order = (path, json, key = ACME_KEY) =>
      server.request(path, { method: 'POST', json, headers: { 'x-api-key': key } });
    expect((await order('/api/orders/7', { quantity: 2 })).json).toEqual({
      next: 8,
      express: false,
      doubled: 4,
      user: 'acme',
    });
    expect((await order('/api/orders/7', { quantity: 2 }, 'wrong')).status).toBe(401);
    expect((await order('/api/orders/x', { quantity: 2 })).status).toBe(400);
    expect((await order('/api/orders/7', { quantity: '2' })).status).toBe(400);
    expect((await server.request('/api/orders/7')).status).toBe(405);
  });

  test("guard counts a request once, and leaves Next's body parser alone", async () => {
    const first = await server.request('/api/counted');
    const second = await server.request('/api/counted', { method: 'POST', json: { a: 1 } });
    expect([remaining(first), remaining(second), second.json.parsed]).toEqual([99, 98, { a: 1 }]);
  });

  test('guardRoute does the same in the App Router', async () => {
    const url = await app.exec('postern', 'sign', 'note', 'id=3');
    const reply = await server.request(url, { method: 'POST', body: 'hello' });
    expect([reply.json, remaining(reply)]).toEqual([{ next: 4, text: 'hello' }, 99]);
    expect((await server.request(url.replace('/3', '/4'), { method: 'POST' })).json.code).toBe(
      'signature_invalid',
    );
  });
});

test('under postern serve --next --dev, hot reload works and the gateway keeps its state', async () => {
  const server = await app.serve('postern', 'serve', '--next', '--dev');
  onTestFinished(() => server.close());
  await server.request('/api/v1/before');
  expect(remaining(await server.request('/api/counted'))).toBe(99);

  const socket = new WebSocket(`${server.url.replace('http', 'ws')}/_next/hmr`);
  onTestFinished(() => socket.terminate());
  const messages = [];
  socket.on('message', (message) => messages.push(String(message)));
  await once(socket, 'open');
  const source = readFileSync(join(app.dir, 'pages/api/counted.ts'), 'utf8');
  app.write({ 'pages/api/counted.ts': source.replace('first', 'second') });

  let requests = 1;
  const reloaded = await until(async () => {
    const reply = await server.request('/api/counted');
    requests++;
    return reply.json.edition === 'second' && reply;
  }, 60_000);
  await until(() => messages.some((message) => message.includes('"type":"built"')));
  expect(remaining(reloaded)).toBe(100 - requests);
  expect(server.output()).toContain('GATEWAY_DEBUG is on');
  expect((await server.request('/api/v1/before')).headers['cache-status']).toMatch(/hit/);
}, 120_000);

test('a page that would take the signer to the browser fails the build', async () => {
  app.write({
    'pages/leak.tsx': `import { sign } from 'postern/sign';
      export default () => <button onClick={() => sign('note', { id: 1 })} />;`,
  });
  onTestFinished(() => rmSync(join(app.dir, 'pages/leak.tsx')));
  await expect(app.exec('next', 'build')).rejects.toThrow(/Can't resolve 'postern\/sign'/);
}, 120_000);
