import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { afterEach, expect, onTestFinished, test } from 'vitest';
import { gateway } from '../../gateway/next/index.ts';
import { restoreRequest } from '../../gateway/server/next/catch-all.ts';
import { NextRouteTable } from '../../gateway/server/next/route-table.ts';
import { sharedGateway } from '../../gateway/server/shared.ts';
import { imageProps } from '../../gateway/sign/index.ts';
import { PEER_HEADER, stampFor } from '../../gateway/transport/peer-stamp.ts';
import { forThisTest, times } from '../support/fixture.ts';
import { SIGNING_KEY } from '../support/gateway.ts';
import { request, sendJson, startUpstream } from '../support/http.ts';
import { createProject } from '../support/project.ts';
import { photo } from './image/pictures.ts';

let running;
afterEach(async () => {
  await running?.close();
  running = undefined;
  delete globalThis[Symbol.for('postern.gateway')];
});

async function start(routes) {
  const origin = await forThisTest(
    startUpstream((req, res, { body }) => sendJson(res, { ...req.headers, body: String(body) })),
  );
  const project = createProject();
  await forThisTest({ close: project.remove });
  project.write({
    'routes.yaml': `version: 1\nupstreams: { own: { url: "${origin.url}", transparent: true } }\nroutes:\n${routes}`,
    'a.jpg': await photo(),
  });
  const lines = [];
  const logStream = { write: (line) => lines.push(line) };
  running = await sharedGateway({
    config: `${project.dir}/routes.yaml`,
    env: { GATEWAY_SIGNING_KEY: SIGNING_KEY },
    logStream,
  });
  return lines;
}
const outcome = (call) =>
  call.then(
    () => 200,
    (error) => error.status,
  );
const limited = (limits) =>
  `  a: { path: /a, methods: [GET, POST], rateLimit: ${limits}, proxy: { upstream: own } }`;

test('with no visitor only the limits that are not by address apply', async () => {
  await start(limited('[1/1h, { limit: 5/1h, by: route }]'));
  expect(await times(7, () => outcome(gateway.client().get('/api/a')))).toEqual([
    200, 200, 200, 200, 200, 429, 429,
  ]);
});

test("a visitor's cookies and address go along, and what describes their page does not", async () => {
  await start(limited('9/1h'));
  const page = await forThisTest(
    startUpstream(async (req, res) => sendJson(res, await gateway.client(req).post('/api/a', { json: 'é' }))),
  );
  const headers = {
    cookie: 'a=1',
    'if-none-match': '"x"',
    range: 'bytes=0-1',
    'content-type': 'text/x-component',
  };
  const { json } = await request(page.url, '/', {
    method: 'POST',
    body: 'form',
    headers,
    localAddress: '127.0.0.7',
  });
  expect(json).toMatchObject({
    cookie: 'a=1',
    'x-forwarded-for': '127.0.0.7',
    'content-length': '4',
    body: '"é"',
  });
  expect(Object.keys(json).filter((name) => /^if-|range|postern-peer/.test(name))).toEqual([]);
});

test('a stamp that the process did not make counts for nothing, and the shared limit is told once', async () => {
  const lines = await start(limited('2/1h'));
  const as = (stamp) => outcome(gateway.client(new Headers({ [PEER_HEADER]: stamp })).get('/api/a'));
  const stolen = stampFor('192.0.2.1').split(' ')[1];
  const forged = [await as('192.0.2.2'), await as(`192.0.2.3 ${stolen}`), await as(`app ${stolen}`)];
  expect([...forged, await as(stampFor('192.0.2.1'))]).toEqual([200, 200, 429, 200]);
  expect(lines.filter((line) => line.includes('address is not known'))).toHaveLength(1);
});

test('imageProps gives the size and a placeholder, and names a picture that is missing', async () => {
  await start(
    '  p: { path: "/p/[...file]", signed: { open: [width] }, image: { dir: ., widths: [50, 100] } }',
  );
  expect(await imageProps('p', { file: 'a.jpg' })).toEqual({
    src: expect.stringMatching(/#widths=50,100$/),
    width: 200,
    height: 100,
    blurDataURL: expect.stringMatching(/^data:image\/webp;base64,/),
  });
  expect(await imageProps('p', { file: 'a.jpg', width: 40, height: 40, fit: 'cover' })).toMatchObject({
    width: 40,
    height: 40,
  });
  await expect(imageProps('p', { file: 'b.jpg' })).rejects.toMatchObject({ code: 'not_found' });
});

test.each([
  [{ routes: ['/'] }, false, 'has no catch-all'],
  [{ routes: ['/api/[...all]'], basePath: '/shop' }, false, 'basePath: /shop/api'],
  [{ routes: ['/api/[...all]'], locale: 'en', middleware: [/^\/\w+\/api\/a$/] }, true, undefined],
])('where middleware cannot run, start-up says why: %j', (layout, owns, warning) => {
  const table = new NextRouteTable({ basePath: '', files: [], middleware: [/^/], ...layout }, '/api');
  expect(table.owns('/api/a')).toBe(owns);
  expect(table.warnings({ basePath: '/api', routes: {} })).toEqual(
    warning ? [expect.stringContaining(warning)] : [],
  );
});

const LAYOUT = {
  basePath: '',
  routes: ['/api/[[...all]]'],
  files: [],
  middleware: [/^\/api\/a/],
  bodyLimit: 1e6,
};

test.each([
  ['/api/a/1', true],
  ['/api/%61/1', true],
  ['/api//a/1', true],
  ['/api%5Ca/1', true],
  ['/api/b/1', false],
])('whether %s is left to the middleware: %s', (path, isLeft) => {
  expect(new NextRouteTable(LAYOUT, '/api').owns(path)).toBe(isLeft);
});

test.each([
  [1e5, 1e5, 200],
  [1e5, 2e5, 413],
  [990_000, undefined, 413],
  [2e6, 2e6, 413],
])('behind middleware, a body of %i bytes that declared %s gets %i', async (size, declared, status) => {
  await start(limited('9/1m'));
  const key = Symbol.for('postern.next-route-table');
  globalThis[key] = () => new NextRouteTable(LAYOUT, '/api');
  onTestFinished(() => delete globalThis[key]);
  const { openBody } = restoreRequest(running, {
    url: '/api/a',
    headers: { 'content-length': declared },
    openBody: () => Readable.from([Buffer.alloc(size)]),
  });
  expect(await outcome((async () => buffer(openBody()))())).toBe(status);
});
