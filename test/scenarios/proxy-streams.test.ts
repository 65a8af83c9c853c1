import { readFileSync } from 'node:fs';
import http from 'node:http';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { MOUNTS } from '../support/gateway.ts';
import { barrier, readAll, sendJson, until } from '../support/http.ts';
import { proxyScenario } from '../support/proxy.ts';

const ROUTES = `
version: 1
upstreams:
  own: { url: "\${UPSTREAM}", transparent: true }
  third: { url: "\${UPSTREAM}" }
routes:
  own: { path: "/own/[[...rest]]", methods: [GET, POST, PUT, PATCH, DELETE], proxy: { upstream: own } }
  third: { path: "/third/[[...rest]]", methods: [GET, POST], proxy: { upstream: third } }
  huge: { path: /huge, methods: [GET, PUT], body: { maxSize: 1gb }, proxy: { upstream: own } }
  cached: { path: "/cached/[name]", cache: 1m, proxy: { upstream: third, path: "/\${params.name}" } }
  brisk: { path: /brisk, methods: [GET, PUT], timeout: 1s, proxy: { upstream: own } }
  impatient: { path: /impatient, methods: [GET, PUT], idleTimeout: 300ms, proxy: { upstream: own } }
`;

const MB = 1024 * 1024;

/** A stream of `size` bytes that counts how many have been taken from it. */
function tap(size) {
  const chunk = Buffer.alloc(64 * 1024);
  const source = new Readable({
    read() {
      if (source.taken === size) return this.push(null);
      source.taken += chunk.length;
      this.push(chunk);
    },
  });
  return Object.assign(source, { taken: 0 });
}

/** Gives how much was taken once the flow stops. A busy machine can only make that less. */
async function untilStalled(source) {
  for (let before = -1; before !== source.taken; await sleep(250)) before = source.taken;
  return source.taken;
}

/** Reads to the end, resting for `pause` milliseconds after every 8 MB. */
async function lengthOf(stream, pause = 0) {
  let length = 0;
  for await (const chunk of stream) {
    length += chunk.length;
    if (pause && length % (8 * MB) < chunk.length) await sleep(pause);
  }
  return length;
}

describe.each(MOUNTS)('%s', (mount) => {
  const scene = proxyScenario(mount, ROUTES);
  const get = (path, headers) => {
    const { req, response } = scene.open(path, { headers });
    req.end();
    return response;
  };

  describe('streams', () => {
    test.each([
      ['own/x', 'text/event-stream'],
      ['third/x', 'text/event-stream; charset=utf-8'],
      ['cached/events', 'text/event-stream'],
      ['own/x', 'application/x-ndjson'],
      ['own/x', 'text/plain'],
    ])('/%s passes on each piece of %s at once, gzip accepted', async (path, type) => {
      let source;
      scene.answer((_, res) => {
        source = res.writeHead(200, { 'content-type': type });
        res.flushHeaders();
      });
      const res = await get(`/api/${path}`, { 'accept-encoding': 'gzip' });
      expect(res.headers['content-encoding']).toBeUndefined();
      const chunks = res[Symbol.asyncIterator]();
      for (const event of ['data: 1\n\n', 'data: 2\n\n', 'data: 3\n\n']) {
        source.write(event);
        expect(String((await chunks.next()).value)).toBe(event);
      }
      source.end();
      expect((await chunks.next()).done).toBe(true);
    });

    test.each([
      ['before the headers', () => {}],
      ['mid-stream', (res) => res.write('first')],
    ])('a client that leaves %s aborts the upstream call', async (when, begin) => {
      scene.answer((_, res) => begin(res));
      const { req, response } = scene.open('/api/huge');
      req.end();
      await (when === 'mid-stream' ? response : until(() => scene.seen.length));
      req.destroy();
      // Well inside the route's own timeout, which would also close it.
      await until(() => scene.seen[0].closed, 5000);
    });

    test.each([{}, { 'content-length': 100 }])(
      'an upstream that dies mid-body breaks the reply: %j',
      async (headers) => {
        let source;
        scene.answer((_, res) => {
          source = res.writeHead(200, headers);
          res.write('half');
        });
        const res = await get('/api/own/x');
        source.destroy();
        await expect(readAll(res)).rejects.toMatchObject({ code: 'ECONNRESET' });
      },
    );

    test.each([
      ['chunked', {}],
      ['sized', { 'content-length': 100 }],
    ])('a %s reply that was cut short is not cached', async (name, headers) => {
      scene.answer((_, res) => res.writeHead(200, headers).write('half', () => res.destroy()));
      const outcome = await scene.request(`/api/cached/${name}`).catch((error) => error);
      expect([502, 'ECONNRESET']).toContain(outcome.status ?? outcome.code);
      scene.answer((_, res) => res.end('whole'));
      expect((await scene.request(`/api/cached/${name}`)).text).toBe('whole');
    });

    test('a download goes no faster than the client reads', async () => {
      const source = tap(128 * MB);
      scene.answer((_, res) => source.pipe(res));
      const res = await get('/api/huge');
      expect(await untilStalled(source)).toBeLessThan(64 * MB);
      expect(await lengthOf(res)).toBe(128 * MB);
    });

    test('an upload goes no faster than the upstream reads', async () => {
      const reading = barrier();
      scene.answer(async (req, res) => sendJson(res, await reading.opened.then(() => lengthOf(req))), {
        streaming: true,
      });
      const source = tap(128 * MB);
      const { req, response } = scene.open('/api/huge', { method: 'PUT' });
      source.pipe(req);
      await until(() => scene.seen.length);
      expect(await untilStalled(source)).toBeLessThan(64 * MB);
      reading.open();
      expect(JSON.parse(await readAll(await response))).toBe(128 * MB);
    });

    // It takes a minute and reads /proc, so it runs only with GIGABYTE=1.
    test.runIf(process.env.GIGABYTE && mount !== 'in-process').each(['GET', 'PUT'])(
      'a %s of 1 GB to a slow peer adds under 100 MB',
      async (method) => {
        const status = () => readFileSync(`/proc/${scene.gateway.child.pid}/status`, 'utf8');
        const kilobytes = (field) => Number(new RegExp(`${field}:\\s+(\\d+)`).exec(status())[1]);
        const before = kilobytes('VmRSS');
        const source = tap(1024 * MB);
        scene.answer(
          async (req, res) => (method === 'GET' ? source.pipe(res) : sendJson(res, await lengthOf(req, 40))),
          { streaming: true },
        );
        const { req, response } = scene.open('/api/huge', { method });
        if (method === 'GET') req.end();
        else source.pipe(req);
        const res = await response;
        expect(method === 'GET' ? await lengthOf(res, 40) : JSON.parse(await readAll(res))).toBe(1024 * MB);
        expect((kilobytes('VmHWM') - before) / 1024).toBeLessThan(100);
      },
      180_000,
    );

    test('streams that keep moving outlive the timeout, both ways', async () => {
      async function* drip() {
        for (let i = 0; i < 6; i++) yield await sleep(220, String(i));
      }
      scene.answer((req, res, { body }) => (req.method === 'PUT' ? res.end(body) : pipeline(drip, res)));
      const { req, response } = scene.open('/api/brisk', { method: 'PUT' });
      const [download] = await Promise.all([scene.request('/api/brisk'), pipeline(drip, req)]);
      expect([download.text, String(await readAll(await response))]).toEqual(['012345', '012345']);
    });

    test('a download that stalls is broken off after idleTimeout', async () => {
      scene.answer((_, res) => res.write('first'));
      await expect(scene.request('/api/impatient')).rejects.toMatchObject({ code: 'ECONNRESET' });
      await until(() => scene.seen[0].closed);
    });

    test('a client that stops reading is cut off after idleTimeout', async () => {
      scene.answer((_, res) => tap(1024 * MB).pipe(res));
      await get('/api/impatient');
      await until(() => scene.seen[0].closed);
    });

    test('an upload that stalls is 408 after idleTimeout', async () => {
      const { req, response } = scene.open('/api/impatient', { method: 'PUT' });
      req.write('first');
      expect((await response).statusCode).toBe(408);
      await until(() => scene.seen.every(({ closed, body }) => closed && !body));
    });
  });

  describe('connections', () => {
    /** Leaves an idle connection whose next request is met by a close, as if it had just timed out. */
    async function closeOnReuse() {
      const used = new WeakSet();
      scene.answer((req, res) => {
        used.add(req.socket);
        res.end();
      });
      scene.upstream.server.closeIdleConnections();
      await until(async () => (await scene.request('/api/own/warm')).status === 200);
      scene.seen.length = 0;
      scene.answer((req, res) => (used.has(req.socket) ? req.socket.destroy() : res.end('again')));
    }

    test.each([['GET'], ['DELETE'], ['PUT', 'content']])(
      '%s is sent again when a reused one closes',
      async (method, body) => {
        await closeOnReuse();
        expect((await scene.request('/api/own/x', { method, body })).text).toBe('again');
        expect(scene.seen.map((seen) => String(seen.body))).toEqual([body ?? '', body ?? '']);
      },
    );

    test.each(['POST', 'PATCH'])('%s is not', async (method) => {
      await closeOnReuse();
      expect((await scene.request('/api/own/x', { method, body: 'pay' })).status).toBe(502);
      expect(scene.seen).toHaveLength(1);
    });

    test('a request is sent again only once', async () => {
      await closeOnReuse();
      scene.answer((req) => req.socket.destroy());
      expect((await scene.request('/api/own/x')).status).toBe(502);
      expect(scene.seen).toHaveLength(2);
    });

    test("a client's connection is usable after a body that was never read", async () => {
      const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
      onTestFinished(() => agent.destroy());
      const refused = await scene.request('/api/cached/x', { method: 'POST', body: Buffer.alloc(MB), agent });
      expect(refused.status).toBe(405);
      expect((await scene.request('/api/own/x', { agent })).json).toEqual({ ok: true });
    });
  });
});
