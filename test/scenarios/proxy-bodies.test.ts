import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { brotliDecompressSync, gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { MOUNTS } from '../support/gateway.ts';
import { readAll, sendJson, until } from '../support/http.ts';
import { proxyScenario, rawExchange, sha256 } from '../support/proxy.ts';

const ROUTES = `
version: 1
upstreams:
  own: { url: "\${UPSTREAM}", transparent: true }
  third: { url: "\${UPSTREAM}" }
routes:
  own:
    path: /own/[[...rest]]
    methods: [GET, POST, PUT, PATCH, DELETE, OPTIONS, PROPFIND, REPORT]
    body: { maxSize: 20mb }
    proxy: { upstream: own }
  third: { path: "/third/[[...rest]]", methods: [GET, POST], proxy: { upstream: third } }
  small: { path: /small, methods: [POST], body: { maxSize: 200kb }, proxy: { upstream: own } }
  cached: { path: "/cached/[name]", cache: 1m, proxy: { upstream: third, path: "/\${params.name}" } }
`;

const MB = 1024 * 1024;
const EVERY_BYTE = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
const TEXT = 'All work and no play. '.repeat(500);

function decoded({ headers, body }) {
  const decode = { gzip: gunzipSync, br: brotliDecompressSync }[headers['content-encoding']];
  return String(decode ? decode(body) : body);
}

describe.each(MOUNTS)('%s', (mount) => {
  const scene = proxyScenario(mount, ROUTES);

  describe('request bodies', () => {
    const multipart = Buffer.concat([
      Buffer.from('--b\r\nContent-Disposition: form-data; name="f"; filename="f"\r\n\r\n'),
      EVERY_BYTE,
      Buffer.from('\r\n--b--\r\n'),
    ]);

    test.each([
      ['POST', 'application/json', Buffer.from('{"a":1}')],
      ['POST', 'application/json', Buffer.from('{ "not": json, 12345678901234567890 ')],
      ['POST', 'multipart/form-data; boundary=b', multipart],
      ['POST', 'application/x-www-form-urlencoded', Buffer.from('a=%FF&a=b+c&')],
      ['POST', 'text/plain', Buffer.alloc(0)],
      ['PUT', 'application/octet-stream', randomBytes(11 * MB)],
      ['PATCH', 'text/plain; charset=latin1', EVERY_BYTE],
      ['DELETE', 'application/json', Buffer.from('[1]')],
      ['GET', 'application/json', Buffer.from('{"query":{}}')],
      ['OPTIONS', 'text/plain', Buffer.from('x')],
      ['PROPFIND', 'application/xml', Buffer.from('<propfind/>')],
      ['REPORT', 'application/xml', Buffer.from('<report/>')],
    ])('%s %s arrives as sent, with a length or in chunks', async (method, type, body) => {
      for (const framing of [{ 'content-length': body.length }, { 'transfer-encoding': 'chunked' }]) {
        const headers = { 'content-type': type, ...framing };
        expect((await scene.request('/api/own/x', { method, headers, body })).status).toBe(200);
        const seen = scene.seen.at(-1);
        expect([seen.method, seen.headers['content-type'], sha256(seen.body)]).toEqual([
          method,
          type,
          sha256(body),
        ]);
      }
      expect(scene.seen[0].headers['content-length']).toBe(String(body.length));
    });

    test('a compressed upload stays compressed', async () => {
      const body = gzipSync(TEXT);
      await scene.request('/api/third/x', { method: 'POST', headers: { 'content-encoding': 'gzip' }, body });
      expect(scene.seen).toMatchObject([{ body, headers: { 'content-encoding': 'gzip' } }]);
    });

    test('GraphQL POSTs to one URL each get their own answer', async () => {
      scene.answer((_, res, { body }) => sendJson(res, { data: JSON.parse(body).variables }));
      const ask = (id) =>
        scene.request('/api/third/graphql', { method: 'POST', json: { query: '{ a }', variables: { id } } });
      const replies = await Promise.all([1, 2, 3].map(ask));
      expect(replies.map(({ json }) => json.data.id)).toEqual([1, 2, 3]);
    });

    test('a body that looks like a second request stays a body', async () => {
      const inner = 'GET /secret HTTP/1.1\r\nHost: x\r\n\r\n';
      const head = 'GET /api/own/x HTTP/1.1\r\nHost: x\r\nConnection: close, content-length\r\n';
      await rawExchange(scene.gateway.url, `${head}Content-Length: ${inner.length}\r\n\r\n${inner}`);
      expect(scene.seen).toMatchObject([{ url: '/x', body: Buffer.from(inner) }]);
    });

    test('two framings at once are refused', async () => {
      const head = 'POST /api/own/x HTTP/1.1\r\nHost: x\r\nContent-Length: 4\r\nTransfer-Encoding: chunked';
      expect(await rawExchange(scene.gateway.url, `${head}\r\n\r\n0\r\n\r\n`)).toMatch(/^HTTP\/1.1 400/);
      expect(scene.seen).toEqual([]);
    });

    test('a declared length over the limit is 413 before anything goes upstream', async () => {
      const { req, response } = scene.open('/api/small', {
        method: 'POST',
        headers: { 'content-length': MB },
      });
      req.flushHeaders();
      expect(JSON.parse(await readAll(await response))).toMatchObject({ status: 413, code: 'too_large' });
      expect(scene.seen).toEqual([]);
    });

    test('a client that sends all of an oversized body before reading still gets its 413', async () => {
      const reply = await scene.request('/api/small', { method: 'POST', body: Buffer.alloc(8 * MB) });
      expect(reply.status).toBe(413);
    });

    test('a chunked body that passes the limit is 413, and never looks complete upstream', async () => {
      const { req, response } = scene.open('/api/small', { method: 'POST' });
      req.write(Buffer.alloc(150_000));
      await until(() => scene.seen.length);
      req.end(Buffer.alloc(150_000));
      expect((await response).statusCode).toBe(413);
      await until(() => scene.seen[0].closed);
      expect(scene.seen[0].body).toBeUndefined();
    });

    test('an upload that the client abandons never looks complete upstream', async () => {
      const { req } = scene.open('/api/own/x', { method: 'PUT' });
      req.write('half');
      await until(() => scene.seen.length);
      req.destroy();
      await until(() => scene.seen[0].closed);
      expect(scene.seen[0].body).toBeUndefined();
    });

    test('Expect: 100-continue works', async () => {
      const headers = { expect: '100-continue', 'content-length': 5 };
      const { req, response } = scene.open('/api/own/x', { method: 'PUT', headers });
      await once(req, 'continue');
      req.end('hello');
      expect((await response).statusCode).toBe(200);
      expect(String(scene.seen[0].body)).toBe('hello');
    });

    // Next's own server invites the body before any route runs.
    test.skipIf(mount === 'next start')('a body that will be refused is not invited', async () => {
      const head = `POST /api/small HTTP/1.1\r\nHost: x\r\nExpect: 100-continue\r\nContent-Length: ${MB}`;
      expect(await rawExchange(scene.gateway.url, `${head}\r\nConnection: close\r\n\r\n`)).toMatch(
        /^HTTP\/1.1 413/,
      );
    });

    test('an upstream that refuses an upload early is heard', async () => {
      scene.answer((_, res) => sendJson(res, { full: true }, 507), { streaming: true });
      const { req, response } = scene.open('/api/own/x', {
        method: 'PUT',
        headers: { 'content-length': 10 * MB },
      });
      req.write(Buffer.alloc(MB));
      const res = await response;
      expect([res.statusCode, String(await readAll(res))]).toEqual([507, '{"full":true}']);
    });

    test('both directions can flow at once', async () => {
      scene.answer((req, res) => req.pipe(res), { streaming: true });
      const { req, response } = scene.open('/api/own/x', { method: 'POST' });
      req.write('one');
      const chunks = (await response)[Symbol.asyncIterator]();
      expect(String((await chunks.next()).value)).toBe('one');
      req.end('two');
      expect(String((await chunks.next()).value)).toBe('two');
      expect((await chunks.next()).done).toBe(true);
    });
  });

  describe('replies', () => {
    test.each([201, 204, 205, 304, 404, 418, 500, 503])(
      'status %i is relayed with its body',
      async (status) => {
        const body = [204, 205, 304].includes(status) ? Buffer.alloc(0) : EVERY_BYTE;
        scene.answer((_, res) => res.writeHead(status).end(body));
        const reply = await scene.request('/api/own/x');
        expect([reply.status, reply.body]).toEqual([status, body]);
        expect(reply.headers['content-type']).toBeUndefined();
      },
    );

    test('HEAD gives the length of the body that it leaves out', async () => {
      scene.answer((_, res) => res.writeHead(200, { 'content-length': 12_345, etag: '"v1"' }).end());
      const reply = await scene.request('/api/third/x', { method: 'HEAD' });
      expect(reply).toMatchObject({
        status: 200,
        text: '',
        headers: { 'content-length': '12345', etag: '"v1"' },
      });
      expect(scene.seen[0].method).toBe('HEAD');
    });

    test.each(['own', 'third'])('Range passes through to %s, and the part is not recoded', async (route) => {
      const partial = { 'content-range': 'bytes 10-5009/11000', 'accept-ranges': 'bytes' };
      scene.answer((_, res) =>
        res.writeHead(206, { 'content-type': 'text/plain', ...partial }).end(TEXT.slice(10, 5010)),
      );
      const ranged = { range: 'bytes=10-5009', 'if-range': '"v1"' };
      const reply = await scene.request(`/api/${route}/x`, {
        headers: { ...ranged, 'accept-encoding': 'gzip' },
      });
      expect(scene.seen[0].headers).toMatchObject(ranged);
      expect(reply).toMatchObject({ status: 206, headers: partial, text: TEXT.slice(10, 5010) });
    });

    test.each(['third', 'cached'])(
      'gzip through %s is decoded once, and sent only when asked',
      async (route) => {
        scene.answer((req, res) => {
          const zipped = req.headers['accept-encoding']?.includes('gzip');
          res.setHeader('content-type', 'text/plain').setHeader('vary', 'Accept-Encoding');
          if (zipped) res.setHeader('content-encoding', 'gzip');
          res.end(zipped ? gzipSync(TEXT) : TEXT);
        });
        const ask = (headers) => scene.request(`/api/${route}/gzip`, { headers });
        const zipped = await ask({ 'accept-encoding': 'gzip' });
        expect([zipped.headers['content-encoding'], decoded(zipped)]).toEqual(['gzip', TEXT]);
        for (const headers of [{}, { 'accept-encoding': 'identity' }]) {
          const plain = await ask(headers);
          expect([plain.headers['content-encoding'], plain.text]).toEqual([undefined, TEXT]);
        }
      },
    );

    test.each(['third', 'cached'])('gzip that nobody asked for is decoded by %s', async (route) => {
      scene.answer((_, res) => res.setHeader('content-encoding', 'gzip').end(gzipSync(TEXT)));
      for (const headers of [{}, { 'accept-encoding': 'gzip;q=0' }]) {
        const reply = await scene.request(`/api/${route}/always-gzip`, { headers });
        expect([reply.headers['content-encoding'], reply.text]).toEqual([undefined, TEXT]);
      }
    });

    test('an informational reply is not taken for the answer', async () => {
      scene.answer((_, res) =>
        res.writeEarlyHints({ link: '</a.css>; rel=preload' }, () => res.end('final')),
      );
      expect(await scene.request('/api/own/x')).toMatchObject({ status: 200, text: 'final' });
    });

    test('an HTTP/1.0 client gets a whole reply from an upstream that ends it by closing', async () => {
      scene.answer((req) => req.socket.end('HTTP/1.0 200 OK\r\n\r\nold school'));
      const reply = await rawExchange(scene.gateway.url, 'GET /api/own/x HTTP/1.0\r\n\r\n');
      expect(reply).toMatch(/^HTTP\/1.1 200 .*\r\n\r\nold school$/s);
    });

    test.each([
      ['not HTTP', 'hello\r\n\r\n'],
      ['two lengths', 'HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nab'],
      ['endless headers', `HTTP/1.1 200 OK\r\nX-Big: ${'x'.repeat(200_000)}\r\n\r\n`],
      ['an upgrade nobody asked for', 'HTTP/1.1 101 Go\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n'],
      ['a status that does not exist', 'HTTP/1.1 099 Odd\r\nContent-Length: 0\r\n\r\n'],
    ])('a reply that is %s gives 502 and no address', async (_, text) => {
      scene.answer((req) => req.socket.end(text));
      const reply = await scene.request('/api/own/x');
      expect(reply.json).toMatchObject({ status: 502, code: 'upstream_failed' });
      expect(reply.text).not.toContain('127.0.0.1');
    });
  });
});
