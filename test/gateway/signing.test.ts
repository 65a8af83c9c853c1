import fc from 'fast-check';
import jwt from 'jsonwebtoken';
import { expect, test } from 'vitest';
import { signUrl } from '../../gateway/signing/signer.ts';
import { advanceClock, scenario } from '../support/fixture.ts';
import { SIGNING_KEY, token } from '../support/gateway.ts';
import { sendJson } from '../support/http.ts';

const ROUTES = `
upstreams:
  echo: { url: "\${ORIGIN}" }
routes:
  file:
    path: /file/[id]/[...rest]
    signed: { open: [size] }
    params:
      id: { type: integer }
    query:
      size: { type: integer, enum: [1, 2, 3], default: 1 }
      note: { type: string }
    proxy: { upstream: echo, path: "/\${params.id}/\${params.rest}" }
  free:
    path: /free
    signed: { subject: other }
    cache: { ttl: 1d, staleIfError: 1d }
    proxy: { upstream: echo }
`;
const OTHER_KEY = 'another-key-of-the-right-length-0123456789';
const FILE = { id: 7, rest: 'a/b.jpg' };
const start = (env) => scenario(ROUTES, (req, res) => sendJson(res, req.url), { env });
const part = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');

test('the query comes from the token alone, but for open parameters that it leaves free', async () => {
  const { get } = await start();
  const sent = async (claims, plain) =>
    (await get(`/file/7/a/b.jpg?token=${token('file', claims)}${plain}`)).json;
  expect(await sent(FILE, '&note=forged&x=1')).toBe('/7/a/b.jpg?size=1');
  expect(await sent({ ...FILE, note: 'a&b' }, '&size=3&note=forged')).toBe('/7/a/b.jpg?size=3&note=a%26b');
  expect(await sent({ ...FILE, size: '2' }, '&size=3')).toBe('/7/a/b.jpg?size=2');
  expect(await sent(FILE, '&size=9')).toMatchObject({ code: 'invalid_request', errors: [{ field: 'size' }] });
  expect((await get(`/free?token=${token('other', { a: 1 })}&b=2`)).json).toBe('/?a=1');
});

test('bad tokens are refused by cause, and nothing goes upstream', async () => {
  const { get, origin } = await start();
  const [head, , signature] = token('file', FILE).split('.');
  const cases = [
    ['', 'signature_missing'],
    ['junk', 'signature_invalid'],
    [jwt.sign(FILE, OTHER_KEY, { subject: 'file' }), 'signature_invalid'],
    [jwt.sign(FILE, OTHER_KEY, { subject: 'file', expiresIn: -5 }), 'signature_invalid'],
    [jwt.sign(FILE, SIGNING_KEY), 'signature_invalid'],
    [token('free', FILE), 'signature_invalid'],
    [jwt.sign(FILE, null, { subject: 'file', algorithm: 'none' }), 'signature_invalid'],
    [token('file', FILE, { algorithm: 'HS512' }), 'signature_invalid'],
    [`${head}.${part({ ...FILE, sub: 'file', note: 'changed' })}.${signature}`, 'signature_invalid'],
    [token('file', { ...FILE, id: 8 }), 'signature_invalid'],
    [token('file', { id: 7 }), 'signature_invalid'],
    [token('file', FILE, { notBefore: 60 }), 'signature_invalid'],
    [`${token('file', FILE)}&token=x`, 'signature_invalid'],
    [token('file', FILE, { expiresIn: -5 }), 'signature_expired'],
  ];
  for (const [sent, code] of cases) {
    expect((await get(`/file/7/a/b.jpg?token=${sent}`)).json, sent).toMatchObject({ status: 403, code });
  }
  expect(origin.hits()).toBe(0);
});

test('a remembered token still expires, and no cache header outlives it', async () => {
  const { get, origin } = await start();
  const url = `/free?token=${token('other', {}, { expiresIn: 100 })}`;
  for (const reply of [await get(url), await get(url)]) {
    const [, seconds] = /^public, max-age=(\d+)$/.exec(reply.headers['cache-control']);
    expect(Number(seconds)).toBeLessThanOrEqual(100);
  }
  expect((await get(`/free?token=${token('other')}`)).headers['cache-control']).toContain('max-age=86400');
  expect(origin.hits()).toBe(1);
  advanceClock(101_000);
  expect((await get(url)).json.code).toBe('signature_expired');
});

test('the first key signs and all verify', async () => {
  const { get, gateway } = await start({ GATEWAY_SIGNING_KEY: `${OTHER_KEY}, ${SIGNING_KEY}` });
  const { config, signingKeys } = gateway.gateway;
  expect((await get(`/free?token=${token('other')}`)).status).toBe(200);
  const made = (await signUrl(config, signingKeys, 'free', {})).split('token=')[1];
  expect(jwt.verify(made, OTHER_KEY)).toEqual({ sub: 'other' });
});

test('URLs are deterministic, and the signer refuses what the gateway would', async () => {
  const { config } = (await start()).gateway.gateway;
  const sign = (values, options) => signUrl(config, [SIGNING_KEY], 'file', values, options);
  // A released format: URLs that users have stored must go on verifying.
  expect(await sign({ rest: 'a/b.jpg', id: '7' })).toBe(
    `/api/file/7/a/b.jpg?token=${jwt.sign({ id: 7, rest: 'a/b.jpg', sub: 'file' }, SIGNING_KEY, { noTimestamp: true })}`,
  );
  const before = Date.now() / 1000;
  const { exp } = jwt.decode((await sign(FILE, { expires: 3_600_000 })).split('token=')[1]);
  expect(exp % 300).toBe(0);
  expect(exp).toBeGreaterThanOrEqual(before + 3600);
  expect(exp).toBeLessThanOrEqual(Date.now() / 1000 + 3900);
  await expect(sign({ ...FILE, size: 9 })).rejects.toThrow('size must be one of 1, 2, 3');
  await expect(sign({ ...FILE, sise: 1 })).rejects.toThrow('sise is not a parameter');
  await expect(sign({ id: 7, rest: '../x' })).rejects.toThrow('rest must have no');
  await expect(sign({ rest: 'x' })).rejects.toThrow('id is required');
});

test('whatever is signed arrives as it was', async () => {
  const { gateway } = await start();
  const text = fc.string({ unit: fc.constantFrom(...'ab/?#&=%+ é☃"'), minLength: 1 });
  const rest = text.filter((value) => !value.split('/').includes(''));
  await fc.assert(
    fc.asyncProperty(fc.nat(), rest, text, async (id, rest, note) => {
      const url = await signUrl(gateway.gateway.config, [SIGNING_KEY], 'file', { id, rest, note });
      const received = new URL((await gateway.request(url)).json, 'http://upstream.test');
      expect([decodeURIComponent(received.pathname), received.searchParams.get('note')]).toEqual([
        `/${id}/${rest}`,
        note,
      ]);
    }),
    { numRuns: 100 },
  );
});
