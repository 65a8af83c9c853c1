import { execFileSync } from 'node:child_process';
import { rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { Deadline } from '../../../gateway/core/deadline.ts';
import { createFolderSource } from '../../../gateway/handlers/image/folder.ts';
import { startGateway } from '../../support/gateway.ts';
import { barrier, open, startUpstream, until } from '../../support/http.ts';
import { BLUE, expectColour, expectQuarters, look, photo, RED, solid } from './pictures.ts';

const WIDTHS = [20, 40, 80, 120, 160];
const replies = new Map();
let gateway;
let origin;
let jpeg;

beforeAll(async () => {
  jpeg = await photo();
  origin = await startUpstream((req, res) => {
    const reply = replies.get(req.url);
    if (reply) return reply(res);
    res.writeHead(200, { 'content-type': 'binary/octet-stream', 'set-cookie': 'a=1' }).end(jpeg);
  });
  const widths = `widths: [${WIDTHS}]`;
  gateway = await startGateway(
    `version: 1
limits: { imageSource: 100kb }
defaults: { cache: 1h, timeout: 25s }
upstreams:
  media: { url: "${origin.url}/media" }
routes:
  folder: { path: "/folder/[...file]", image: { dir: pictures, ${widths} } }
  media: { path: "/media/[...file]", image: { upstream: media, ${widths} } }
  hasty: { path: "/hasty/[...file]", timeout: 200ms, image: { upstream: media, ${widths} } }
  remote: { path: /remote, image: { allow: ["127.0.0.1:${origin.port}"], allowPrivate: [127.0.0.1/32], ${widths} } }
  guarded: { path: /guarded, image: { allow: ["127.0.0.1:${origin.port}"], ${widths} } }
`,
    {
      files: {
        'pictures/a b/é.jpg': jpeg,
        'pictures/.hidden.jpg': jpeg,
        'pictures-private/secret.jpg': jpeg,
      },
    },
  );
});
afterAll(() => Promise.all([gateway.close(), origin.close()]));

const get = (path, accept = 'image/webp') => gateway.request(`/api${path}`, { headers: { accept } });
const remote = (path, route = 'remote') => `/${route}?width=40&url=${encodeURIComponent(origin.url + path)}`;
const inFolder = (name) => join(gateway.dir, 'pictures', name);

describe('a folder', () => {
  test('has one cache entry for each format, however Accept is spelt', async () => {
    const seen = [];
    for (const accept of ['image/webp', 'image/avif, image/webp, */*;q=0.8', '*/*', 'image/*']) {
      const { headers } = await get('/folder/a%20b/%C3%A9.jpg?width=40', accept);
      seen.push([headers['content-type'], /\bhit\b/.test(headers['cache-status']), headers.vary]);
    }
    expect(seen).toEqual([
      ['image/webp', false, 'Accept'],
      ['image/webp', true, 'Accept'],
      ['image/jpeg', false, 'Accept'],
      ['image/jpeg', true, 'Accept'],
    ]);
  });

  test('notices a file that appears, changes and goes', async () => {
    const ask = () => get('/folder/changing.png?width=20');
    expect((await ask()).status).toBe(404);
    writeFileSync(inFolder('changing.png'), await solid(RED, 40).png().toBuffer());
    await until(async () => (await ask()).status === 200);
    expectColour((await look(await ask())).at(), RED);
    writeFileSync(inFolder('changing.png'), await solid(BLUE, 40).png().toBuffer());
    await until(async () => (await look(await ask())).at()[2] > 200);
    rmSync(inFolder('changing.png'));
    await until(async () => (await ask()).status === 404);
  });

  test('follows a link that stays inside', async () => {
    symlinkSync(inFolder('a b/é.jpg'), inFolder('alias.jpg'));
    expectQuarters(await look(await get('/folder/alias.jpg?width=80')));
  });

  test('gives 404 for anything but a visible file inside it', async () => {
    symlinkSync('../pictures-private/secret.jpg', inFolder('out.jpg'));
    symlinkSync('../pictures-private', inFolder('door'));
    symlinkSync('loop', inFolder('loop'));
    execFileSync('mkfifo', [inFolder('pipe.jpg')]);
    const names = ['out.jpg', 'door/secret.jpg', 'loop', 'pipe.jpg', '.hidden.jpg', 'a%20b', 'x'.repeat(300)];
    for (const name of names) {
      const reply = await get(`/folder/${name}?width=20`);
      expect([name, reply.status, reply.json.code]).toEqual([name, 404, 'not_found']);
      expect(reply.text).not.toContain(gateway.dir);
    }
  });

  test.each(['%2e%2e/', '..%2f', '..;/', '..\\', '..%5c'])('cannot be left through %s', async (climb) => {
    expect([400, 404]).toContain((await get(`/folder/${climb}pictures-private/secret.jpg?width=20`)).status);
  });

  test.each([
    '../pictures-private/secret.jpg',
    'a b/../a b/é.jpg',
    'a b\\é.jpg',
    'a b/é.jpg\0',
    '/a b/é.jpg',
    '',
  ])('refuses %j without the help of the pipeline', async (name) => {
    const source = createFolderSource(inFolder(''), () => name, 100_000);
    const reading = source.use({ deadline: new Deadline(10_000) }, (original) => original.read());
    await expect(reading).rejects.toMatchObject({ code: 'not_found' });
  });
});

describe('an upstream', () => {
  test('gets an encoded path and no cookies, and its content type is ignored', async () => {
    const reply = await gateway.request('/api/media/a%20b/100%25%3F.jpg?width=80', {
      headers: { cookie: 'a=b' },
    });
    expectQuarters(await look(reply));
    expect(reply.headers['set-cookie']).toBeUndefined();
    expect(origin.requests.at(-1).url).toBe('/media/a%20b/100%25%3F.jpg');
    expect(origin.requests.at(-1).headers.cookie).toBeUndefined();
  });

  test.each([
    ['together', (ask) => Promise.all(WIDTHS.map(ask))],
    ['rising', (ask) => inTurn(WIDTHS, ask)],
    ['falling', (ask) => inTurn(WIDTHS.toReversed(), ask)],
  ])('is asked once for widths that come %s', async (name, each) => {
    await each(async (width) => {
      const picture = await look(await get(`/media/${name}.jpg?width=${width}&format=png`));
      expect(picture.size).toEqual([width, width / 2]);
      expectQuarters(picture);
    });
    expect(origin.hits(`/media/${name}.jpg`)).toBe(1);
  });

  async function inTurn(widths, ask) {
    for (const width of widths) await ask(width);
  }

  test('is asked again after a purge', async () => {
    await get('/media/purged.jpg?width=40');
    const blue = await solid(BLUE, 200).png().toBuffer();
    replies.set('/media/purged.jpg', (res) => res.end(blue));
    await gateway.admin('purge', { route: 'media' });
    expectColour((await look(await get('/media/purged.jpg?width=40'))).at(), BLUE);
  });

  test('goes on sending while anybody still waits', async () => {
    const gate = barrier();
    replies.set('/media/shared.jpg', (res) => gate.opened.then(() => res.end(jpeg)));
    const first = open(gateway.url, '/api/media/shared.jpg?width=20');
    first.req.end();
    await until(() => origin.hits('/media/shared.jpg'));
    const second = open(gateway.url, '/api/media/shared.jpg?width=40');
    await new Promise((resolve) => second.req.end(resolve));
    await gateway.request('/api/health');
    first.req.destroy();
    await until(() => gateway.logs().some(({ status }) => status === 499));
    gate.open();
    expect((await second.response).resume().statusCode).toBe(200);
    expect(origin.hits('/media/shared.jpg')).toBe(1);
  });

  test('is hung up on when nobody waits', async () => {
    replies.set('/media/unwanted.jpg', (res) => res.write(jpeg.subarray(0, 100)));
    const { req } = open(gateway.url, '/api/media/unwanted.jpg?width=20');
    req.end();
    const seen = await until(() => origin.requests.find(({ url }) => url === '/media/unwanted.jpg'));
    req.destroy();
    expect(await until(() => seen.closed)).toBe(true);
  });

  test('that stalls gives 504', async () => {
    replies.set('/media/stalls.jpg', (res) => res.write('x'));
    expect((await get('/hasty/stalls.jpg?width=20')).json.code).toBe('upstream_timeout');
  });
});

describe('a URL', () => {
  test('is requested as a browser would', async () => {
    replies.set('/old', (res) => res.writeHead(302, { location: '/new' }).end());
    const path = '/a%2Fb c/é.jpg?s=a%2Bb+c&flag#part';
    expectQuarters(await look(await get(`${remote(path)}&format=png`)));
    const { url, headers } = origin.requests.at(-1);
    expect(url).toBe('/a%2Fb%20c/%C3%A9.jpg?s=a%2Bb+c&flag');
    expect(headers.accept).toMatch(/^image\//);
    expect(headers['user-agent']).toMatch(/^Mozilla/);
    expect((await get(remote('/old'))).status).toBe(200);
  });

  test.each([
    ['404', (res) => res.writeHead(404).end(), 404, 'not_found'],
    ['403', (res) => res.writeHead(403).end(jpeg), 502, 'upstream_failed'],
    ['500', (res) => res.writeHead(500).end(), 502, 'upstream_failed'],
    ['cut', (res) => res.write(jpeg.subarray(0, 99), () => res.destroy()), 502, 'upstream_failed'],
    ['html', (res) => res.writeHead(200, { 'content-type': 'image/png' }).end('<p>'), 422, 'unusable_image'],
    ['declared', (res) => res.writeHead(200, { 'content-length': 1e9 }).write('x'), 413, 'too_large'],
    ['endless', (res) => res.write(Buffer.alloc(200_000)), 413, 'too_large'],
  ])('that fails (%s) says so, and is asked again next time', async (name, reply, status, code) => {
    replies.set(`/${name}`, reply);
    const failed = await get(remote(`/${name}`));
    expect([failed.status, failed.json.code]).toEqual([status, code]);
    replies.delete(`/${name}`);
    expect((await get(`${remote(`/${name}`)}&format=png`)).status).toBe(200);
  });

  test('that one route fetched is still forbidden to another', async () => {
    expect((await get(remote('/private.jpg'))).status).toBe(200);
    expect((await get(remote('/private.jpg', 'guarded'))).json.code).toBe('destination_forbidden');
    expect(origin.hits('/private.jpg')).toBe(1);
  });
});
