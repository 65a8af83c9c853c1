import { once } from 'node:events';
import { createServer } from 'node:http';
import { gzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { scenario } from '../support/fixture.ts';
import { token } from '../support/gateway.ts';

const ROUTES = `
limits: { fetch: 1mb }
routes:
  listed:
    path: /listed
    fetch: { allow: ["127.0.0.1:\${ORIGIN_PORT}"], allowPrivate: [127.0.0.1/32] }
  any: { path: /any, signed: true, fetch: { allow: ["*"], allowPrivate: [127.0.0.1/32] } }
  public: { path: /public, signed: true, fetch: { allow: ["*"] } }
`;

function site(req, res) {
  const { pathname, searchParams } = new URL(req.url, 'http://site.test');
  if (pathname === '/to') res.writeHead(302, { location: searchParams.get('url') }).end();
  else if (pathname === '/loop') res.writeHead(302, { location: '/loop' }).end();
  else {
    res.writeHead(200, { 'content-type': 'text/html', 'content-encoding': 'gzip', 'set-cookie': 'a=1' });
    res.end(gzipSync(pathname === '/bomb' ? Buffer.alloc(20 * 1024 * 1024) : 'hello'));
  }
}

async function start() {
  const { get, origin } = await scenario(ROUTES, site);
  return {
    origin,
    listed: (url, headers) => get(`/listed?url=${encodeURIComponent(url)}`, headers),
    signed: (route, url) => get(`/${route}?token=${token(route, { url })}`),
  };
}

test('an allowed URL is fetched, decoded and sandboxed, with nothing of the caller', async () => {
  const { listed, origin } = await start();
  const reply = await listed(`${origin.url}/to?url=/page`, { cookie: 'mine=1', authorization: 'mine' });
  expect([reply.text, reply.headers['set-cookie']]).toEqual(['hello', undefined]);
  expect(reply.headers).toMatchObject({ 'x-content-type-options': 'nosniff', 'content-type': 'text/html' });
  expect(reply.headers['content-security-policy']).toContain('sandbox');
  expect(JSON.stringify(origin.requests)).not.toContain('mine');
});

test('only plain http and https URLs are taken', async () => {
  const { listed, origin } = await start();
  const host = `127.0.0.1:${origin.port}`;
  for (const url of ['nonsense', `ftp://${host}/`, 'data:,x', `http://user:pass@${host}/`]) {
    expect((await listed(url)).json, url).toMatchObject({ status: 400, errors: [{ field: 'url' }] });
  }
  expect(origin.hits()).toBe(0);
});

test('the guard judges the address that would be dialled, however it is spelt', async () => {
  const { signed, origin } = await start();
  for (const host of ['127.0.0.1', 'localhost', '2130706433', '0x7f.1', '[::ffff:127.0.0.1]']) {
    expect((await signed('public', `http://${host}:${origin.port}/`)).json.code, host).toBe(
      'destination_forbidden',
    );
  }
  expect(origin.hits()).toBe(0);
  expect((await signed('any', `http://localhost:${origin.port}/`)).text).toBe('hello');
});

test('every redirect is judged again', async () => {
  const { listed, signed, origin } = await start();
  let connections = 0;
  const inner = createServer(site).on('connection', () => connections++);
  await once(inner.listen(0, '127.0.0.2'), 'listening');
  onTestFinished(() => inner.close());
  const via = (url) => `${origin.url}/to?url=${encodeURIComponent(url)}`;
  const replies = [
    await signed('any', via(`http://127.0.0.2:${inner.address().port}/`)),
    await signed('any', via('data:,x')),
    await signed('any', via(`http://user:pass@127.0.0.1:${origin.port}/`)),
    await listed(via(`http://localhost:${origin.port}/`)),
  ];
  expect(replies.map(({ json }) => json.code)).toEqual(Array(4).fill('destination_forbidden'));
  expect(connections).toBe(0);
});

test('redirects and the decompressed size are bounded', async () => {
  const { listed, origin } = await start();
  expect((await listed(`${origin.url}/loop`)).json.detail).toContain('more than 5 times');
  expect(origin.hits('/loop')).toBe(6);
  expect((await listed(`${origin.url}/bomb`)).json).toMatchObject({
    status: 502,
    detail: expect.stringContaining('limit'),
  });
});
