import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createGateway, serve } from '../../gateway/index.ts';
import { listenOn } from '../../gateway/server/listeners.ts';
import { staticApp } from '../../gateway/server/static-app.ts';
import { forThisTest, times } from '../support/fixture.ts';
import { readAll, request, startUpstream, until } from '../support/http.ts';
import { createProject } from '../support/project.ts';

const ROUTES = `
  pass: { path: "/pass/[...rest]", methods: [GET, POST], proxy: { upstream: own } }
  kept: { path: /kept, cache: 1h, proxy: { upstream: own } }`;

/** A gateway that is not yet listening. Its upstream sends `/stream…` in two parts. */
async function start(write = () => {}) {
  const origin = await forThisTest(
    startUpstream((req, res) => {
      if (!req.url.startsWith('/stream')) return res.end('whole');
      res.write('part');
      setTimeout(() => res.end('s'), 20);
    }),
  );
  const project = createProject();
  onTestFinished(project.remove);
  project.write({
    'routes.yaml': `version: 1\nupstreams: { own: { url: "${origin.url}" } }\nroutes:${ROUTES}`,
    'site/index.html': 'page',
  });
  const options = { config: `${project.dir}/routes.yaml`, env: {}, watch: false, logStream: { write } };
  return { gateway: await createGateway(options), dir: project.dir };
}

async function serveWith(gateway, app) {
  const server = await serve(gateway, { host: '127.0.0.1', port: 0, app });
  onTestFinished(() => server.close({ grace: 0 }));
  return server.url;
}

async function listen(server, gateway) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(async () => {
    server.close().closeAllConnections();
    await gateway.close();
  });
  return `http://127.0.0.1:${server.address().port}`;
}

async function exchange(url, text) {
  const socket = net.connect(new URL(url).port, '127.0.0.1');
  socket.write(text, 'latin1');
  return String(await readAll(socket).catch(() => ''));
}

const appThat = (request, upgrade = () => false) => ({ owns: () => false, request, upgrade });
const fail = () => {
  throw new Error('a private cause');
};

describe('a failure ends one request alone', () => {
  test.each(['//%@a#', 'http://[/', '//%@a\xa0', 'ftp://%@a/', '*'])(
    'GET %s gets 400 from a static app',
    async (target) => {
      const { gateway, dir } = await start();
      const url = await serveWith(gateway, staticApp(gateway, `${dir}/site`));
      const ask = (path) => exchange(url, `GET ${path} HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n`);
      expect(await ask(target)).toMatch(/^HTTP\/1.1 400/);
      expect(await ask('http://a/index.html?b')).toMatch(/^HTTP\/1.1 200.*page$/s);
    },
  );

  test.each([
    ['throws', fail, {}],
    ['rejects', async () => fail(), {}],
    ['throws after 100 Continue', fail, { expect: '100-continue' }],
    ['throws after a declined upgrade', fail, { connection: 'upgrade', upgrade: 'h2c' }],
  ])('an app that %s', async (_, handler, headers) => {
    const lines = [];
    const { gateway } = await start((line) => lines.push(line));
    const url = await serveWith(gateway, appThat(handler));
    const [failed, other] = await Promise.all([request(url, '/', { headers }), request(url, '/api/kept')]);
    expect([failed.status, failed.json.code, other.text]).toEqual([500, 'internal_error', 'whole']);
    expect(failed.text).not.toContain('private');
    expect(lines.find((line) => line.includes(failed.json.requestId))).toContain('a private cause');
  });

  test('an app that throws in the middle of a reply, or at a handshake, loses that connection', async () => {
    const { gateway } = await start();
    const url = await serveWith(
      gateway,
      appThat((_, res) => res.write('half', () => {}) && fail(), fail),
    );
    await expect(request(url, '/')).rejects.toThrow();
    await expect(
      request(url, '/', { headers: { connection: 'upgrade', upgrade: 'websocket' } }),
    ).rejects.toThrow();
    expect((await request(url, '/api/kept')).status).toBe(200);
  });

  test.each(['serve', 'handle'])('a log stream that throws, under %s', async (mount) => {
    const { gateway } = await start(fail);
    const url = await (mount === 'serve'
      ? serveWith(gateway)
      : listen(http.createServer(gateway.handle), gateway));
    const replies = await Promise.all(
      ['kept', 'pass/stream', 'none'].map((path) => request(url, `/api/${path}`)),
    );
    expect(replies.map(({ status }) => status)).toEqual([200, 200, 404]);
    await until(() => gateway.inFlight === 0);
  });

  test('a request that the router cannot read, since a host has changed its headers', async () => {
    const { gateway } = await start();
    const server = http.createServer((req, res) => {
      Object.defineProperty(req.headers, 'connection', { get: fail });
      gateway.handle(req, res);
    });
    expect((await request(await listen(server, gateway), '/api/kept')).json.code).toBe('internal_error');
  });

  test("a declined upgrade's body is never read as a request, however many headers come first", async () => {
    const seen = [];
    const { gateway } = await start();
    const url = await serveWith(
      gateway,
      appThat((req, res) => res.end(String(seen.push(req.url)))),
    );
    const hidden = 'GET /hidden HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n';
    const head = `POST / HTTP/1.1\r\nHost: a\r\nConnection: upgrade\r\nUpgrade: h2c\r\n${'a: b\r\n'.repeat(1100)}`;
    // Node 24 answers the POST and keeps the connection open, so the client ends its side.
    const socket = net.connect(new URL(url).port, '127.0.0.1');
    socket.end(`${head}Content-Length: ${hidden.length}\r\n\r\n${hidden}`);
    await readAll(socket).catch(() => {});
    expect(seen).not.toContain('/hidden');
  });
});

describe('each request runs in its own async context', () => {
  const storage = new AsyncLocalStorage();

  /** Wraps `emit`, as OpenTelemetry's http instrumentation does. `seen` pairs each request with the context found. */
  async function instrumented() {
    const seen = [];
    const note = (id) => seen.push([id, storage.getStore()]);
    const { gateway } = await start((line) => note(JSON.parse(line).requestId));
    const server = http.createServer();
    const { emit } = server;
    const state = { isEmitting: false };
    server.emit = (event, req, res, ...rest) => {
      if (event !== 'request') return emit.call(server, event, req, res, ...rest);
      const id = req.headers['x-request-id'];
      for (const method of ['write', 'end']) {
        const original = res[method];
        res[method] = (...args) => note(id) && original.apply(res, args);
      }
      state.isEmitting = true;
      storage.run(id, () => emit.call(server, event, req, res));
      state.isEmitting = false;
      return true;
    };
    listenOn(
      server,
      gateway,
      appThat((_, res) => res.end(state.isEmitting ? 'at once' : 'later')),
    );
    return { url: await listen(server, gateway), seen };
  }

  const expectOwnContexts = (seen, count) => {
    expect(new Set(seen.map(([id]) => id)).size).toBe(count);
    expect(seen.filter(([id, context]) => id !== context)).toEqual([]);
  };

  test.each(['/api/kept', '/api/pass/whole', '/api/pass/stream', '/page'])(
    'twenty at once to %s',
    async (path) => {
      const { url, seen } = await instrumented();
      // The second round finds the cache filled and the upstream's connections open.
      for (const round of ['a', 'b'])
        await times(20, (index) => request(url, path, { headers: { 'x-request-id': round + index } }));
      expectOwnContexts(seen, 40);
    },
  );

  test('pipelined on one connection', async () => {
    const { url, seen } = await instrumented();
    const requests = ['/api/kept', '/page', '/api/pass/stream', '/api/kept'].map(
      (path, index) =>
        `GET ${path} HTTP/1.1\r\nHost: a\r\nX-Request-Id: ${index}\r\n${index === 3 ? 'Connection: close\r\n' : ''}\r\n`,
    );
    await exchange(url, requests.join(''));
    expectOwnContexts(seen, 4);
  });

  test("the app's requests wait for no batch", async () => {
    const { url } = await instrumented();
    expect((await request(url, '/page')).text).toBe('at once');
  });
});
