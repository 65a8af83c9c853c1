import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import sharp from 'sharp';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { fuzzGuards } from '../support/guard-fuzz.ts';
import { sendJson, startUpstream } from '../support/http.ts';
import { asInstalled, createProject } from '../support/project.ts';

const NEXT_15 = [
  'next@15.5',
  'typescript@5',
  ...asInstalled('react', 'react-dom', '@types/node', '@types/react'),
];
const ROUTES = `
  who: { path: /who, rateLimit: 3/1h, proxy: { upstream: own, path: /who } }
  guarded: { path: "/guarded/[...rest]", methods: [GET, POST], body: { maxSize: 50mb }, proxy: { upstream: own } }
  open: { path: "/open/[...rest]", methods: [GET, POST], body: { maxSize: 50mb }, proxy: { upstream: own, websocket: true } }
  web: { path: "/web/[...rest]", methods: [GET, POST], proxy: { upstream: own } }
  live: { path: "/live/[...rest]", methods: [GET, POST], proxy: { upstream: own, websocket: true } }
  plain: { path: "/plain/[...file]", image: { dir: ../public, widths: [100, 700] } }
`;
const REFUSES = "export const GET = () => new Response('mine', { status: 401 });";
const OWN = 'upstreams: { own: { url: "${OWN_URL}", transparent: true } }\n';

const filesFor = (middleware) => ({
  'package.json': '{ "private": true, "dependencies": { "next": "*" } }',
  'next.config.mjs': `import { withPostern } from 'postern/next/config';
    export default withPostern({ basePath: '/shop', distDir: 'build/next',
    headers: async () => [{ source: '/:all*', headers: [{ key: 'x-router', value: 'next' }] }],
    rewrites: async () => [{ source: '/v1/:rest*', destination: '/api/:rest*' }] });`,
  [`${middleware}.js`]: `export default (request) => request.headers.has('x-pass') ? undefined : new Response('no', { status: 401 });
    export const config = { matcher: ['/api/guarded/:rest*', '/api/(web|live)/admin/:rest*'] };`,
  'app/layout.js': 'export default ({ children }) => <html><body>{children}</body></html>;',
  'app/api/open/own/route.js': "export const GET = () => Response.json('own');",
  'app/api/web/mine/route.js': REFUSES,
  'app/api/live/mine/route.js': REFUSES,
  'app/built/page.js': `import Image from 'next/image';
    import { imageLoader } from 'postern/image';
    import { gateway } from 'postern/next';
    export default async function Page() {
      const replies = await Promise.all([1, 2, 3, 4, 5].map(() => gateway.client().get('/shop/api/who')));
      return <p id={'calls-' + replies.length}>
        <Image loader={imageLoader} src="/shop/api/plain/postern-sample.svg" width={300} height={200} alt="" /></p>;
    }`,
  'app/visitor/page.js': `import { gateway } from 'postern/next';
    export default async function Page() {
      const { headers } = await (await gateway.forVisitor()).get('/shop/api/open/who');
      return <p id={headers.cookie + '@' + headers['x-forwarded-for']} />;
    }`,
  'app/mine/page.js': `import { headers } from 'next/headers';
    import { gateway } from 'postern/next';
    export default async function Page() {
      const reply = await gateway.client(await headers()).get('/shop/api/who').catch((error) => error);
      return <p id={reply.code ?? reply.headers.cookie + '@' + reply.headers['x-forwarded-for']} />;
    }`,
});

describe.each([
  ['Next 16', (app) => app.installWithNext(), 'proxy', ['attached', 'plain', 'serve --next']],
  [
    'Next 15.5',
    async (app) => app.install(await app.pack(), ...NEXT_15),
    'middleware',
    ['attached', 'plain'],
  ],
])('an App Router app on %s, with middleware, a basePath and a distDir', (_, install, middleware, mounts) => {
  const app = createProject({ health: '/shop/api/health' });
  const handshakes = [];
  let backend;

  beforeAll(async () => {
    backend = await startUpstream((req, res, { body }) =>
      sendJson(res, { url: req.url, headers: req.headers, size: body.length }),
    );
    backend.server.on('upgrade', (req) => handshakes.push(req));
    new WebSocketServer({ server: backend.server }).on('connection', (socket) => {
      socket.on('error', () => {}).on('message', (data) => socket.send(data));
      socket.send('hello');
    });
    app.write(filesFor(middleware));
    await install(app);
    await app.exec('postern', 'init');
    const read = (file) => readFileSync(join(app.dir, file), 'utf8');
    app.write({
      '.env': 'OWN_URL=http://127.0.0.1:1',
      '.env.production': `OWN_URL=${backend.url}`,
      'config/routes.yaml': read('config/routes.yaml') + ROUTES + OWN,
      'instrumentation.js': read('instrumentation.js').replace('true', "process.env.MOUNT === 'attached'"),
    });
    await app.exec('next', 'build');
  }, 600_000);

  afterAll(async () => {
    await backend?.close();
    app.remove();
  });

  test("withPostern puts the routes file and its pictures into a route's trace", () => {
    const trace = join(app.dir, 'build/next/server/app/api/[...posternPath]/route.js.nft.json');
    const files = JSON.parse(readFileSync(trace, 'utf8')).files.join(' ');
    expect(files).toContain('../config/routes.yaml');
    expect(files).toContain('../public/postern-sample.svg');
  });

  describe.each(mounts)('%s', (mount) => {
    let server;
    const ask = (path, options) => server.request(`/shop${path}`, options);
    beforeAll(async () => {
      app.write({ '.env.production.local': `MOUNT=${mount}` });
      server = await app.serve(
        ...(mount.includes('serve') ? ['postern', 'serve', '--next'] : ['next', 'start', '-H', '127.0.0.1']),
      );
    });
    afterAll(() => server?.close());

    test("answers ahead of Next's router unless it is plain, and the app's own route wins", async () => {
      const reply = await ask('/api/open/a?b=1');
      expect([reply.json.url, reply.headers['x-router']]).toEqual([
        '/a?b=1',
        mount === 'plain' ? 'next' : undefined,
      ]);
      expect((await ask('/api/open/own')).json).toBe('own');
      expect((await ask('/api/_gateway/console')).text).toContain('Postern console');
    });

    test('the middleware runs, however the path is spelled', async () => {
      for (const path of ['guarded', '%67uarded', '/guarded'])
        expect((await ask(`/api/${path}/a`)).status).not.toBe(200);
      expect((await ask('/api/guarded/a')).text).toBe('no');
      const { json } = await ask('/api/guarded/a', { headers: { 'x-pass': '1' } });
      expect([json.url, json.headers['x-postern-peer']]).toEqual(['/a', undefined]);
    });

    test("another spelling of the app's own route, or of its middleware's path, is refused", async () => {
      for (const path of ['%6dine', 'Mine', 'mine;a', 'ADMIN/a', 'admin;a/b'])
        expect([path, (await ask(`/api/web/${path}`)).json.code]).toEqual([path, 'invalid_request']);
    });

    test.skipIf(mount === 'plain')(
      'an offer to upgrade changes nothing on a route that is no WebSocket',
      async () => {
        for (const upgrade of ['websocket', 'h2c']) {
          const headers = { connection: 'Upgrade', upgrade };
          expect((await ask('/api/guarded/a', { headers })).text).toBe('no');
          expect((await ask('/api/web/mine', { headers })).text).toBe('mine');
          expect((await ask('/api/live/mine', { headers })).text).toBe('mine');
          expect((await ask('/api/guarded/a', { headers: { ...headers, 'x-pass': '1' } })).status).toBe(200);
        }
      },
    );

    test.skipIf(mount === 'plain')('the middleware decides on a WebSocket', async () => {
      const url = `${server.url.replace('http', 'ws')}/shop/api/live/admin/socket?a=1`;
      await expect(once(new WebSocket(url), 'open')).rejects.toThrow('401');
      const socket = new WebSocket(url, { headers: { 'x-pass': '1' } });
      onTestFinished(() => socket.terminate());
      expect(String((await once(socket, 'message'))[0])).toBe('hello');
      socket.send('again');
      expect(String((await once(socket, 'message'))[0])).toBe('again');
      const { url: asked, headers } = handshakes.at(-1);
      expect([asked, Object.keys(headers).filter((name) => name.includes('postern'))]).toEqual([
        '/admin/socket?a=1',
        [],
      ]);
    });

    test.skipIf(mount === 'plain')(
      'no generated request gets past the middleware or an own route',
      async () => {
        const { faults } = await fuzzGuards({
          port: new URL(server.url).port,
          base: '/shop/api',
          seed: Number(process.env.SEED ?? 1),
          count: 300,
          reached: () => [...backend.requests, ...handshakes].map(({ url }) => url),
        });
        expect(faults).toEqual([]);
        expect(server.output()).not.toMatch(/uncaughtException|unhandledRejection/);
      },
      90_000,
    );

    test('an upload is whole, or refused in words that name the setting', async () => {
      const upload = (route, size, headers) =>
        ask(`/api/${route}/up`, {
          method: 'POST',
          body: Buffer.alloc(size),
          headers: { 'x-pass': '1', ...headers },
        });
      expect((await upload('open', 12e6)).json.size).toBe(12e6);
      expect((await upload('guarded', 2e6)).json.size).toBe(2e6);
      for (const headers of [{}, { 'transfer-encoding': 'chunked' }]) {
        const { json } = await upload('guarded', 12e6, headers);
        expect(json).toMatchObject({
          status: 413,
          detail: expect.stringContaining('proxyClientMaxBodySize'),
        });
      }
    });

    test('each visitor has a limit of their own, in a page too, and cannot claim another address', async () => {
      const forged = { cookie: 'a=1', 'x-forwarded-for': '127.0.0.9', 'x-postern-peer': '127.0.0.9 x' };
      const as = (last) => ({ localAddress: `127.0.0.${last}`, headers: forged });
      for (const last of [2, 3, 4, 5]) expect((await ask('/api/who', as(last))).status).toBe(200);
      expect((await ask('/mine', as(2))).text).toContain('id="a=1@127.0.0.2"');
      expect((await ask('/api/who', as(2))).status).toBe(200);
      expect((await ask('/mine', as(2))).text).toContain('id="rate_limited"');
    });

    test("forVisitor has the visitor's cookies and address", async () => {
      const { text } = await ask('/visitor', { localAddress: '127.0.0.6', headers: { cookie: 'a=1' } });
      expect(text).toContain('id="a=1@127.0.0.6"');
    });

    test('a rewrite reaches a route, but not around the middleware', async () => {
      expect((await ask('/v1/open/a?b=1')).json.url).toBe('/a?b=1');
      expect((await ask('/v1/guarded/a')).status).toBe(400);
    });

    test('a page is built with no visitor, and its plain picture is resized', async () => {
      const { text } = await ask('/built');
      expect(text).toContain('calls-5');
      const { body } = await server.request(/srcSet="(\S+)/.exec(text)[1].replaceAll('&amp;', '&'));
      expect((await sharp(body).metadata()).width).toBe(700);
    });

    test.skipIf(mount === 'plain')('passes a WebSocket, and still stops', async () => {
      const socket = new WebSocket(`${server.url.replace('http', 'ws')}/shop/api/open/socket`);
      onTestFinished(() => socket.terminate());
      expect(String((await once(socket, 'message'))[0])).toBe('hello');
      server.child.kill('SIGTERM');
      await server.exited;
    });
  });
});
