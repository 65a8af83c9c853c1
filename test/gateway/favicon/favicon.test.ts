import { once } from 'node:events';
import http from 'node:http';
import { gzipSync } from 'node:zlib';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { startGateway, token } from '../../support/gateway.ts';
import { startUpstream, until } from '../../support/http.ts';
import {
  animation,
  BLUE,
  bmp,
  CLEAR,
  expectColour,
  GREEN,
  halfClear,
  ico,
  iconBitmap,
  look,
  RED,
  solid,
  svg,
  YELLOW,
} from '../image/pictures.ts';

let gateway;
let narrow;
const servers = [];

const start = (allow) =>
  startGateway(`version: 1
defaults: { cache: 7d, timeout: 25s }
routes:
  icon: { path: /icon, signed: true, favicon: { allow: ["${allow}"], allowPrivate: [127.0.0.1/32] } }
  strict: { path: /strict, signed: true, favicon: { allow: ["${allow}"], allowPrivate: [127.0.0.1/32], fallback: false } }
  hasty: { path: /hasty, signed: true, timeout: 6s, favicon: { allow: ["${allow}"], allowPrivate: [127.0.0.1/32] } }
`);

beforeAll(async () => {
  gateway = await start('*');
});
afterEach(() => gateway.admin('purge', { all: true }));
afterAll(() => Promise.all([gateway, narrow, ...servers].map((each) => each?.close())));

/** Serves `files`; a function answers for itself. Everything claims to be HTML. */
async function site(files) {
  const server = await startUpstream(async (req, res) => {
    const file = await files[req.url];
    if (typeof file === 'function') return file(res);
    res.writeHead(file === undefined ? 404 : 200, { 'content-type': 'text/html' }).end(file);
  });
  servers.push(server);
  return server;
}

const png = (colour, side = 32, height = side) => solid(colour, side, height).png().toBuffer();
const link = (href, rest = '') => `<link rel="icon" href="${href}" ${rest}>`;
const ask = (url, { size = 32, route = 'icon', through = gateway } = {}) =>
  through.request(`/api/${route}?token=${token(route, { url, size })}`);

async function iconOf(url, options = {}) {
  const reply = await ask(url, options);
  const picture = await look(reply);
  const side = options.size ?? 32;
  expect([reply.headers['content-type'], picture.format, ...picture.size]).toEqual([
    'image/png',
    'png',
    side,
    side,
  ]);
  expect(reply.headers['x-content-type-options']).toBe('nosniff');
  return { ...picture, headers: reply.headers, fallback: reply.headers['x-postern-fallback'] };
}

async function expectIcon(url, colour, options) {
  const icon = await iconOf(url, options);
  expect(icon.fallback).toBeUndefined();
  expectColour(icon.at(0.25), colour);
  return icon;
}

const maxAge = ({ headers }) => Number(/max-age=(\d+)/.exec(headers['cache-control'])[1]);

describe('reading the page', () => {
  test.each([
    ['upper case, with href first', `<LINK HREF='i.png' REL="SHORTCUT ICON">`],
    ['unquoted, with an entity', '<link rel=icon href=&#105;.png>'],
    ['a touch icon', '<link rel="apple-touch-icon-precomposed" href=" i.png ">'],
    ['after 700 kB of script', `<head><script>${'var a = "<b>";'.repeat(50_000)}</script>${link('i.png')}`],
    [
      'after links that are only text',
      `<!-- ${link('no.png')} --><script>'${link('no.png')}'</script><title>${link('no.png')}</title>${link('i.png')}`,
    ],
    [
      'after links that do not apply',
      `<template>${link('no.png')}</template><link rel=mask-icon href=no.png>${link('i.png')}`,
    ],
    [
      'after one for dark themes',
      link('no.png', 'sizes=32x32 media="(prefers-color-scheme: dark)"') + link('i.png'),
    ],
    [
      'after an empty data URL and a script URL',
      link('data:,') + link('javascript:1') + link('') + link('i.png'),
    ],
    ['in UTF-16', Buffer.from(`\ufeff${link('i.png')}`, 'utf16le')],
    ['compressed', (res) => res.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync(link('i.png')))],
  ])('finds a link: %s', async (_, page) => {
    const { url } = await site({
      '/': page,
      '/i.png': png(RED),
      '/no.png': png(BLUE),
      '/favicon.ico': png(GREEN),
    });
    await expectIcon(url, RED);
  });

  test('resolves links against the last redirect and <base>', async () => {
    const { url } = await site({
      '/': (res) => res.writeHead(301, { location: '/en/home' }).end(),
      '/en/home': `${link('i.png?a=1&amp;b=2')}<base href="assets/">`,
      '/en/assets/i.png?a=1&b=2': png(RED),
    });
    await expectIcon(url, RED);
  });

  test('stops at the end of the head', async () => {
    const server = await site({
      '/': (res) => res.write(`<head>${link('i.png')}</head>`),
      '/i.png': png(RED),
    });
    await expectIcon(server.url, RED);
    await until(() => server.requests[0].closed);
    const { url } = await site({
      '/': `${link('head.png', 'sizes="16x16"')}<body>${link('i.png')}`,
      '/i.png': png(RED),
      '/head.png': png(GREEN, 16),
    });
    await expectIcon(url, GREEN);
  });

  test('stops at the size limit', async () => {
    const { url } = await site({
      '/': ' '.repeat(2_200_000) + link('i.png'),
      '/i.png': png(RED),
      '/favicon.ico': png(GREEN),
    });
    await expectIcon(url, GREEN);
  });

  test('decodes data URLs', async () => {
    const encoded = await site({ '/': link(`data:image/png;base64,${(await png(RED)).toString('base64')}`) });
    await expectIcon(encoded.url, RED);
    const drawing = svg('<rect width="100%" height="100%" fill="%231e3cdc"/>').replaceAll('"', "'");
    await expectIcon((await site({ '/': link(`data:image/svg+xml,${drawing}`) })).url, BLUE);
  });

  test('takes a bare host, over HTTP when HTTPS fails', async () => {
    await expectIcon(`127.0.0.1:${(await site({ '/': link('i.png'), '/i.png': png(RED) })).port}`, RED);
  });
});

describe('choosing', () => {
  test('takes the nearest size that is large enough, and fetches no more', async () => {
    const server = await site({
      '/': `${link('16.png', 'sizes=16x16')}<link rel=apple-touch-icon href=180.png>${link('48.png', 'sizes=48X48')}<link rel=manifest href=/app/m.json>`,
      '/app/m.json': JSON.stringify({
        icons: [
          null,
          { src: 'no.png', sizes: '256x256', purpose: 'monochrome' },
          { src: '512.png', sizes: '512x512' },
        ],
      }),
      '/16.png': png(RED, 16),
      '/48.png': png(GREEN, 48),
      '/180.png': png(BLUE, 180),
      '/app/512.png': png(YELLOW, 512),
    });
    for (const [size, colour] of [
      [16, RED],
      [32, GREEN],
      [128, BLUE],
    ])
      await expectIcon(server.url, colour, { size });
    expect(server.requests).toHaveLength(6);
    await expectIcon(server.url, YELLOW, { size: 256 });
    expect(server.hits('/app/no.png')).toBe(0);
  });

  test('looks further when an icon is smaller than it claimed, and keeps it if nothing is better', async () => {
    const files = { '/': link('i.png', 'sizes=64x64'), '/i.png': png(RED, 16) };
    await expectIcon((await site({ ...files, '/favicon.ico': png(GREEN, 48) })).url, GREEN);
    const icon = await expectIcon((await site({ ...files, '/favicon.ico': png(GREEN, 16) })).url, RED);
    expect(maxAge(icon)).toBe(7 * 86_400);
  });

  test('goes on past icons that are missing, HTML, broken or blank, and a broken manifest', async () => {
    const { url } = await site({
      '/': `${['gone', 'html', 'cut', 'blank'].map((name) => link(name)).join('')}<link rel=manifest href=html>`,
      '/html': '<html>Not found</html>',
      '/cut': (await png(RED)).subarray(0, 60),
      '/blank': png(CLEAR),
      '/favicon.ico': png(GREEN),
    });
    await expectIcon(url, GREEN);
  });

  test('tries /favicon.ico when the page answers 403', async () => {
    const { url } = await site({
      '/': (res) => res.writeHead(403).end(link('i.png')),
      '/i.png': png(RED),
      '/favicon.ico': png(GREEN),
    });
    await expectIcon(url, GREEN);
  });

  test('goes on past an icon that hangs', async () => {
    const { url } = await site({ '/': link('slow') + link('i.png'), '/slow': () => {}, '/i.png': png(RED) });
    await expectIcon(url, RED, { route: 'hasty' });
  });

  test('tries only a few of many links', async () => {
    const server = await site({
      '/': Array.from({ length: 500 }, (_, i) => link(`gone${i}`)).join(''),
      '/favicon.ico': png(GREEN),
    });
    await expectIcon(server.url, GREEN);
    expect(server.hits('/gone')).toBe(8);
  });
});

describe('formats', () => {
  const serving = async (file) => (await site({ '/favicon.ico': file })).url;

  test.each([[1], [2], [4], [8], [16], [24], [32], [32, { alpha: false }]])(
    'an ICO of %i bits (%o) keeps its mask',
    async (depth, options) => {
      const colourAt = (x, y) => (x >= 10 ? CLEAR : y < 10 ? RED : BLUE);
      const icon = await iconOf(await serving(ico([iconBitmap(21, depth, colourAt, options)])));
      expectColour(icon.at(0.2, 0.2), RED);
      expectColour(icon.at(0.2, 0.8), BLUE);
      expectColour(icon.at(0.8), CLEAR);
    },
  );

  test('an ICO in several sizes gives its best entry, passing over a damaged one', async () => {
    const url = await serving(
      ico([
        iconBitmap(32, 4, halfClear(32, YELLOW)),
        iconBitmap(16, 8, halfClear(16, RED)),
        await png(BLUE, 256),
        iconBitmap(32, 32, halfClear(32, GREEN)),
        iconBitmap(64, 32, () => RED).subarray(0, 500),
      ]),
    );
    expectColour((await expectIcon(url, RED, { size: 16 })).at(0.8), CLEAR);
    expectColour((await expectIcon(url, GREEN, { size: 32 })).at(0.8), CLEAR);
    await expectIcon(url, BLUE, { size: 64 });
  });

  test.each([
    ...['png', 'jpeg', 'gif', 'webp'].map((format) => [
      format,
      () => solid(RED, 20).toFormat(format).toBuffer(),
    ]),
    ['an animation', () => animation('gif')],
    ['bmp', () => bmp({ width: 2, height: 2, depth: 8, table: [0xdc1e1e], rows: Buffer.alloc(8) })],
    ['svg', () => svg('<rect width="100%" height="100%" fill="#dc1e1e"/>', 'width="20000" height="20000"')],
  ])('%s named .ico is drawn at the exact size', async (_, make) => {
    await expectIcon(await serving(make()), RED, { size: 64 });
  });

  test('a wide icon is centred, not stretched', async () => {
    const icon = await expectIcon(await serving(png(RED, 128, 32)), RED);
    expectColour(icon.at(0.5, 0.1), CLEAR);
  });
});

describe('with no icon', () => {
  test('the tile is marked and cached briefly, or it is 404', async () => {
    const { url } = await site({ '/': '<title>Bare</title>', '/favicon.ico': '<html>Welcome</html>' });
    const tile = await iconOf(url, { size: 64 });
    expect(tile.fallback).toBe('letter');
    expect(maxAge(tile)).toBeLessThanOrEqual(300);
    expect((await iconOf(url, { size: 64 })).headers).toMatchObject({
      'x-postern-fallback': 'letter',
      'cache-status': expect.stringMatching(/hit/),
    });
    const strict = await ask(url, { route: 'strict' });
    expect([strict.status, strict.json.code]).toEqual([404, 'not_found']);
  });

  test('a site that hangs up gets a tile', async () => {
    const hangUp = (res) => res.destroy();
    expect((await iconOf((await site({ '/': hangUp, '/favicon.ico': hangUp })).url)).fallback).toBe('letter');
  });

  test('a site where everything hangs gets a tile before the deadline', async () => {
    const names = ['a', 'b', 'c', 'd', 'e', 'f', 'favicon.ico'];
    const hanging = Object.fromEntries(names.map((name) => [`/${name}`, () => {}]));
    const server = await site({
      ...hanging,
      '/': (res) => res.write(names.map((name) => link(name)).join('')),
    });
    expect((await iconOf(server.url, { route: 'hasty' })).fallback).toBe('letter');
    await until(() => server.requests.every(({ closed }) => closed));
  });
});

describe('guards', () => {
  test('a forbidden page is 403, and nothing that a page leads to reaches a forbidden address', async (context) => {
    let hits = 0;
    const inner = http.createServer((_, res) => res.end(String(++hits))).listen(0, '127.0.0.2');
    await once(inner, 'listening').catch(() => context.skip('127.0.0.2 is not a loopback address here'));
    servers.push(inner);
    const forbidden = `http://127.0.0.2:${inner.address().port}/`;
    const redirect = (res) => res.writeHead(302, { location: forbidden }).end();
    const { url } = await site({
      '/': `${link(forbidden)}${link('hop')}<link rel=manifest href=m.json>`,
      '/other': `<base href="${forbidden}">${link('i.png')}<link rel=manifest href=m.json>`,
      '/m.json': JSON.stringify({ icons: [{ src: `${forbidden}m.png` }] }),
      '/hop': redirect,
      '/favicon.ico': png(GREEN),
    });
    for (const page of [forbidden, `${url}/hop`]) {
      const reply = await ask(page);
      expect([reply.status, reply.json.code]).toEqual([403, 'destination_forbidden']);
    }
    await expectIcon(url, GREEN);
    await expectIcon(`${url}/other`, GREEN);
    expect(hits).toBe(0);
  });

  test("a narrow allow admits the site's CDN for its icon, but not as a page", async () => {
    const cdn = await site({ '/i.png': png(RED) });
    const home = await site({ '/': link(`//127.0.0.1:${cdn.port}/i.png`) });
    narrow = await start(`127.0.0.1:${home.port}`);
    await expectIcon(home.url, RED, { through: narrow });
    expect((await ask(cdn.url, { through: narrow })).status).toBe(403);
  });

  test.each(['javascript:alert(1)', 'not a host', 'http://'])('%j is no page', async (url) => {
    expect((await ask(url)).json.code).toBe('invalid_request');
  });
});

describe('sites that hide their icon', () => {
  const refresh = (url) => `<meta http-equiv="Refresh" content="0; URL='${url}'">`;
  const gated = (body) => (res) =>
    res.req.headers.cookie
      ? res.end(body)
      : res.writeHead(302, { location: res.req.url, 'set-cookie': 'seen=1' }).end();
  const emoji = link(
    "data:image/svg+xml,<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 9 9'><text y='8'>%F0%9F%9A%80</text></svg>",
  );

  test.each([
    ['an emoji beside /favicon.ico', { '/page': emoji, '/favicon.ico': png(GREEN) }],
    ['a meta refresh', { '/page': refresh('/en/'), '/en/': link('a.png'), '/en/a.png': png(GREEN) }],
    [
      'a link at the end of a long body',
      { '/page': `<head></head><body>${'<p>a</p>'.repeat(20_000)}${link('/a.png')}`, '/a.png': png(GREEN) },
    ],
    [
      'a link on the home page only',
      { '/page': '<title>Login</title>', '/': link('/a.png'), '/a.png': png(GREEN) },
    ],
    ['an unlinked touch icon', { '/page': '', '/apple-touch-icon.png': png(GREEN, 180) }],
    ['a refresh to itself', { '/page': refresh('/page'), '/favicon.ico': png(GREEN) }],
    ['a cookie gate', { '/page': gated(link('/a.png')), '/a.png': png(GREEN) }],
  ])('%s', async (_, files) => expectIcon(`${(await site(files)).url}/page`, GREEN));

  test("a refresh stays inside the allow list, and one site's cookie does not reach another", async () => {
    const other = await site({ '/': link('/a.png'), '/a.png': png(RED) });
    const first = await site({ '/': refresh(other.url), '/gate': gated(link(`${other.url}/a.png`)) });
    const through = await start(`127.0.0.1:${first.port}`);
    servers.push(through);
    expect((await iconOf(first.url, { through })).fallback).toBe('letter');
    expect(other.requests).toEqual([]);
    await expectIcon(`${first.url}/gate`, RED);
    expect(other.requests.map(({ headers }) => headers.cookie)).toEqual([undefined]);
  });
});
