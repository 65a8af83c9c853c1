import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import jwt from 'jsonwebtoken';
import { afterAll, afterEach, beforeEach, expect, test, vi } from 'vitest';
import { imageLoader } from '../../gateway/client/index.ts';
import { imageSrc, sign, srcset } from '../../gateway/sign/index.ts';
import { SIGNING_KEY } from '../support/gateway.ts';

const dir = mkdtempSync(join(tmpdir(), 'postern-sign-'));
const file = join(dir, 'routes.yaml');
const ROUTES = `
version: 1
upstreams:
  backend: { url: "http://127.0.0.1:1", query: { key: "\${A_SECRET_THAT_BUILDS_LACK}" } }
routes:
  like:
    path: /like
    signed: true
    query: { id: { type: integer, required: true } }
    proxy: { upstream: backend }
  image: { path: "/image/[...file]", signed: { open: [width] }, image: { dir: ., widths: [640, 320] } }
  fixed: { path: "/fixed/[...file]", signed: true, image: { dir: ., widths: [320] } }
  open: { path: "/open/[...file]", image: { dir: ., widths: [320] } }
`;

const claimsOf = (url, key = SIGNING_KEY) => jwt.verify(/token=([\w.-]+)/.exec(url)[1], key);

beforeEach(() => {
  writeFileSync(file, ROUTES);
  vi.stubEnv('GATEWAY_CONFIG', file);
  vi.stubEnv('GATEWAY_SIGNING_KEY', SIGNING_KEY);
});
afterEach(() => vi.unstubAllEnvs());
afterAll(() => rmSync(dir, { recursive: true }));

test('signs the same URL every time, with no secret but the key', async () => {
  const url = await sign('like', { id: 7 });
  expect(claimsOf(url)).toEqual({ sub: 'like', id: 7 });
  expect(await sign('like', { id: 7 })).toBe(url);
});

test('a lifetime takes a unit', async () => {
  const { exp } = claimsOf(await sign('like', { id: 7 }, { expires: '1h' }));
  expect(exp - Date.now() / 1000).toBeGreaterThan(3500);
  expect(exp - Date.now() / 1000).toBeLessThan(4000);
  await expect(sign('like', { id: 7 }, { expires: 60 })).rejects.toThrow('needs a unit');
});

test.each([
  ['like', {}, 'id is required'],
  ['like', { id: 'x' }, 'id must be'],
  ['like', { id: 1, other: 1 }, 'other is not a parameter'],
  ['constructor', {}, 'no route named'],
])('%s with %j is refused', async (name, values, message) => {
  await expect(sign(name, values)).rejects.toThrow(message);
});

test('follows the routes file and the key', async () => {
  await sign('like', { id: 7 });
  writeFileSync(file, ROUTES.replace('/like', '/posts/like'));
  vi.stubEnv('GATEWAY_SIGNING_KEY', `new-${SIGNING_KEY},${SIGNING_KEY}`);
  const url = await sign('like', { id: 7 });
  expect(url).toMatch(/^\/api\/posts\/like\?/);
  expect(claimsOf(url, `new-${SIGNING_KEY}`).id).toBe(7);
  vi.stubEnv('GATEWAY_SIGNING_KEY', '');
  await expect(sign('like', { id: 7 })).rejects.toThrow('postern keygen');
});

test('one token serves every width of a srcset and of next/image', async () => {
  const values = { file: 'a b,c.jpg' };
  const url = await sign('image', values);
  expect(await srcset('image', values)).toEqual({
    src: `${url}&width=640`,
    srcSet: `${url}&width=320 320w, ${url}&width=640 640w`,
  });
  expect(imageLoader({ src: await imageSrc('image', values), width: 384 })).toBe(`${url}&width=640`);
  expect((await srcset('open', values)).src).toBe('/api/open/a%20b%2Cc.jpg?width=320');
});

test('a srcset whose widths would be ignored is refused', async () => {
  await expect(srcset('fixed', { file: 'a.jpg' })).rejects.toThrow('open: [width]');
  await expect(srcset('image', { file: 'a.jpg', width: 320 })).rejects.toThrow('Leave out `width`');
});

test('the key may come from GATEWAY_SECRETS_FILE', async () => {
  const secrets = join(dir, 'secrets.env');
  writeFileSync(secrets, `GATEWAY_SIGNING_KEY=kept-${SIGNING_KEY}\n`);
  vi.stubEnv('GATEWAY_SECRETS_FILE', secrets);
  vi.stubEnv('GATEWAY_SIGNING_KEY', '');
  expect(claimsOf(await sign('like', { id: 7 }), `kept-${SIGNING_KEY}`).id).toBe(7);
});
