import { once } from 'node:events';
import { createServer } from 'node:http';
import http2 from 'node:http2';
import { join } from 'node:path';
import { getRequestListener } from '@hono/node-server';
import express from 'express';
import Fastify from 'fastify';
import { fromNodeHandler, H3, toNodeHandler } from 'h3/node';
import { Hono } from 'hono';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { UNANSWERED_TIMEOUT } from '../../../gateway/transport/attachments.ts';
import { forThisTest } from '../../support/fixture.ts';
import { startGateway } from '../../support/gateway.ts';
import { open, readAll, request, sendJson, startUpstream, until } from '../../support/http.ts';
import { startOwnGateway } from '../../support/own-gateway.ts';

const ROUTES = `
  a: { path: /a, methods: [GET, POST], proxy: { upstream: own } }
  limited: { path: /limited, rateLimit: 1/1h, proxy: { upstream: own } }
  hidden: { path: /hidden, internal: true, proxy: { upstream: own } }
  order: { path: /order, methods: [POST], local: true }
  read: { path: /mixed, local: true }
  write: { path: /mixed, methods: [POST], proxy: { upstream: own } }`;
const POST = { method: 'POST', json: { a: 1 } };
const theApp = (req, res) => res.end(`the app at ${req.url}`);

async function listen(listener) {
  const server = createServer(listener).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close().closeAllConnections());
  await once(server, 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  return { server, url, get: (path, options) => request(url, path, options) };
}

function stubEnv(name, value) {
  vi.stubEnv(name, value);
  onTestFinished(() => void vi.unstubAllEnvs());
}

test('handles says which paths and URLs the gateway answers, and counts no request', async () => {
  const { gateway, logs } = await startOwnGateway(ROUTES);
  const { handles } = gateway;
  const own = ['/api/a?q=1', '/api//a/', 'https://shop.test/api/a', new URL('http://a.test/api/a')];
  own.push('/api/health', '/api/mixed', '/api/limited', '/api/limited');
  const others = [
    undefined,
    '/',
    '/a',
    '/apia',
    '/api',
    '/api/none',
    '/api/hidden',
    '/api/order',
    '',
    '*',
    '/x?/api/a',
  ];
  expect([...own, ...others].filter(handles)).toEqual(own);
  expect([gateway.inFlight, logs().filter((line) => line.status)]).toEqual([0, []]);
});

test('handles finds a route whose path another route takes for GET', async () => {
  const { gateway } = await startOwnGateway(`
  a: { path: /stock, internal: true, proxy: { upstream: own } }
  b: { path: /stock, methods: [PUT], proxy: { upstream: own } }
  c: { path: "/items/[id]", local: true }
  d: { path: "/items/[name]", methods: [DELETE], proxy: { upstream: own } }
  e: { path: /neither, local: true }
  f: { path: /neither, methods: [PUT], internal: true, proxy: { upstream: own } }`);
  const paths = ['/api/stock', '/api/items/7', '/api/neither'];
  expect(paths.map(gateway.handles)).toEqual([true, true, false]);
});

test('handles and fetch name what they take', async () => {
  const { gateway } = await startOwnGateway(ROUTES);
  expect(() => gateway.handles(new Request('http://localhost/api/a'))).toThrow('request.url');
  for (const value of ['/api/a', { url: 'http://localhost/api/a' }, undefined])
    await expect(gateway.fetch(value)).rejects.toThrow('takes a Request');
});

test.each([
  ['handles', (gateway) => gateway.handles('/page')],
  ['handle', async (gateway) => (await listen(express().use(gateway.handle, theApp))).get('/page')],
])('%s warns once for each version that local routes are not guarded', async (_, ask) => {
  const { gateway, logs } = await startOwnGateway(ROUTES);
  const warned = () => logs().flatMap(({ msg, routes }) => (msg.includes('local routes') ? [routes] : []));
  await ask(gateway);
  await ask(gateway);
  expect(warned()).toEqual([['order', 'read']]);
  gateway.reload();
  await ask(gateway);
  expect(warned()).toHaveLength(2);
});

test("Hono's mount finds a path that a Request spells differently", async () => {
  const { gateway } = await startOwnGateway('  all: { path: "/[...rest]", proxy: { upstream: own } }');
  const app = new Hono().mount('/api', gateway.fetch);
  const { get } = await listen(getRequestListener(app.fetch, { overrideGlobalObjects: false }));
  expect((await get('/api/a{b}')).json.url).toBe('/a%7Bb%7D');
});

test('a status that a Response cannot have is 502 for fetch and the client', async () => {
  const { gateway } = await startOwnGateway(ROUTES, {
    answer: (_, res) => res.writeHead(999).end('refused'),
  });
  const response = await gateway.fetch(new Request('http://localhost/api/a'));
  expect([response.status, await response.text()]).toEqual([502, 'refused']);
  expect((await gateway.client().try.get('/api/a')).error.status).toBe(502);
});

describe('gateway.handle', () => {
  test.each([
    ['/', '/api', '/api/a'],
    ['/api', '/api', '/api/a'],
    ['/api', '/api/v1', '/api/v1/a'],
    ['/api', '/', '/api/a'],
    ['/v1', '/api', '/v1/api/a'],
  ])('Express mounts it at %s with basePath %s', async (mount, base, path) => {
    const { gateway } = await startOwnGateway(ROUTES, { top: `basePath: ${base}` });
    const { get } = await listen(express().use(mount, gateway.handle).use(theApp));
    expect((await get(`${path}?q=1`)).json.url).toMatch(/\?q=1$/);
    expect((await get(`${path}x`)).text).toBe(`the app at ${path}x`);
  });

  test.each([
    ['/', '/api/old', '/api/a'],
    ['/', '/api/v1/api/a', '/api/a'],
    ['/api', '/v1/a', '/api/a'],
    ['/api', '/api/old', '/api/a'],
  ])("at %s it follows the app's rewrite of %s", async (mount, from, to) => {
    const { gateway } = await startOwnGateway(ROUTES);
    const rewrite = (req, _, next) => {
      req.url = req.url.replace(from, to);
      next();
    };
    const { get } = await listen(express().use(rewrite).use(mount, gateway.handle));
    expect((await get(from)).status).toBe(200);
  });

  test("keeps a path's last slash as it was sent, where the mount takes the whole path", async () => {
    const { gateway, logs } = await startOwnGateway(ROUTES);
    const { get } = await listen(express().use('/api/a', gateway.handle));
    for (const path of ['/api/a?q=1', '/api/a/?q=1']) await get(path);
    await until(() => gateway.inFlight === 0);
    expect(logs().flatMap(({ path }) => path ?? [])).toEqual(['/api/a', '/api/a/']);
  });

  test('leaves local, internal and unknown paths to the app, with their bodies', async () => {
    const { gateway } = await startOwnGateway(ROUTES);
    const echo = (req, res) => res.json({ app: req.body ?? null });
    const { get } = await listen(express().use(gateway.handle, express.json(), echo));
    for (const path of ['/api/order', '/api/hidden', '/api/none', '/page'])
      expect((await get(path, POST)).json).toEqual({ app: { a: 1 } });
    for (const path of ['/api/order', '/api/mixed']) expect((await get(path)).json).toEqual({ app: null });
    expect((await get('/api/mixed', POST)).json.body).toBe('{"a":1}');
    expect((await get('/api/a', { method: 'PUT' })).status).toBe(405);
    expect(gateway.inFlight).toBe(0);
  });

  test('answers 404 where there is no next', async () => {
    const { get } = await listen((await startOwnGateway(ROUTES)).gateway.handle);
    expect((await get('/page')).json.code).toBe('not_found');
  });

  test('keeps the cookies and Vary of earlier middleware', async () => {
    const headers = { 'set-cookie': 'b=2', vary: 'Accept', 'cache-control': 'public, max-age=60' };
    const { gateway } = await startOwnGateway(ROUTES, {
      answer: (_, res) => sendJson(res, {}, 200, headers),
    });
    const earlier = (_, res, next) => next(void res.cookie('a', '1').vary('Origin'));
    const reply = await (await listen(express().use(earlier, gateway.handle))).get('/api/a');
    expect(reply.headers['set-cookie']).toEqual(['b=2', 'a=1; Path=/']);
    expect(reply.headers.vary).toBe('Origin, accept');
    expect(reply.headers['cache-control']).toContain('private');
  });

  test('h3 waits for its reply, and goes on to its own routes', async () => {
    const { gateway } = await startOwnGateway(ROUTES);
    const app = new H3().use(fromNodeHandler(gateway.handle)).get('/page', () => 'the page');
    const { get } = await listen(toNodeHandler(app));
    expect((await get('/api/a', POST)).json.body).toBe('{"a":1}');
    expect((await get('/page')).text).toBe('the page');
  });

  test('serves HTTP/2, where a body has no length and the host is a pseudo-header', async () => {
    const server = http2.createServer((await startOwnGateway(ROUTES)).gateway.handle).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const session = http2.connect(`http://127.0.0.1:${server.address().port}`);
    onTestFinished(() => void session.close(() => server.close()));
    const send = (method) =>
      session.request({ ':path': '/api/a', ':method': method, ':authority': 'shop.test' });

    const posted = JSON.parse(await readAll(send('POST').end('a body')));
    expect(posted).toMatchObject({ body: 'a body', headers: { 'x-forwarded-host': 'shop.test' } });
    expect(JSON.parse(await readAll(send('GET'))).headers['transfer-encoding']).toBeUndefined();
  });
});

describe('a body that the host has read', () => {
  async function inFastify(gateway) {
    const app = Fastify().post('/api/a', (req, reply) => void gateway.handle(req.raw, reply.hijack().raw));
    return (await app.ready()).routing;
  }
  function inHono(gateway) {
    const app = new Hono().use(async (c) => (await c.req.json()) && gateway.fetch(c.req.raw, c.env));
    return getRequestListener(app.fetch, { overrideGlobalObjects: false });
  }
  function inNext(gateway) {
    stubEnv('NEXT_RUNTIME', 'nodejs');
    return (req, res) => readAll(req).then(() => gateway.handle(req, res));
  }

  test.each([
    ['Express', (gateway) => express().use(express.json(), gateway.handle), 'before express.json()'],
    ['Fastify', inFastify, 'onRequest hook'],
    ['Hono', inHono, 'Call gateway.fetch before'],
    ['Next', inNext, 'api.bodyParser'],
  ])('in %s gets advice for that host, and nothing is sent', async (host, mount, advice) => {
    const { gateway, output, calls } = await startOwnGateway(ROUTES);
    const { get } = await listen(await mount(gateway));
    expect((await get('/api/a', POST)).status).toBe(500);
    expect(output()).toContain(advice);
    expect([output().includes('Next API'), calls]).toEqual([host === 'Next', []]);
  });
});

test('a body whose first part has flowed past the gateway is refused, and never sent on cut short', async () => {
  const { gateway, calls, output } = await startOwnGateway(ROUTES);
  const { url } = await listen((req, res) => req.once('data', () => gateway.handle(req, res)));
  const { req } = open(url, '/api/a', { method: 'POST' });
  req.write('the first part');
  await until(() => output().includes('already read') || gateway.inFlight > 0);
  req.end('the rest');
  await until(() => gateway.inFlight === 0);
  expect([output().includes('already read'), calls]).toEqual([true, []]);
});

describe('an address that is not known', () => {
  const viaFetch = (gateway) => gateway.fetch(new Request('http://localhost/api/limited'));
  const viaClient = (gateway) => gateway.client(new Headers()).get('/api/limited');

  test.each([
    [viaFetch, undefined, 'gateway.fetch(request, { address })'],
    [viaClient, undefined, "Give gateway.client the visitor's"],
    [viaClient, 'nodejs', 'instrumentation.ts'],
  ])('gets advice for the way that it came (%#)', async (call, nextRuntime, advice) => {
    const { gateway, output } = await startOwnGateway(ROUTES);
    stubEnv('NEXT_RUNTIME', nextRuntime);
    await call(gateway);
    expect(output()).toContain(advice);
    expect(output().includes('instrumentation.ts')).toBe(nextRuntime !== undefined);
  });

  const TRUSTING = { top: 'trustedProxies: [10.0.0.1]' };
  const from = (address) => ({ 'x-forwarded-for': address });

  test('is taken from the proxy in front of a Unix socket', async () => {
    const { gateway, dir } = await startOwnGateway(ROUTES, TRUSTING);
    const socketPath = join(dir, 'app.sock');
    const server = createServer(gateway.handle).listen(socketPath);
    onTestFinished(() => void server.close());
    await once(server, 'listening');
    const statuses = [];
    for (const address of ['192.0.2.1', '192.0.2.2', '192.0.2.1'])
      statuses.push(
        (await request('http://localhost', '/api/limited', { socketPath, headers: from(address) })).status,
      );
    expect(statuses).toEqual([200, 200, 429]);
  });

  test('is not taken from a caller whose socket has already closed', async () => {
    const { gateway } = await startOwnGateway(ROUTES, TRUSTING);
    const statuses = [];
    for (const address of ['192.0.2.1', '192.0.2.2']) {
      const sent = new Request('http://localhost/api/limited', { headers: from(address) });
      statuses.push((await gateway.fetch(sent, { incoming: { socket: {} } })).status);
    }
    expect(statuses).toEqual([200, 429]);
  });
});

describe('gateway.attach', () => {
  const echoing = (name) => (socket) => socket.on('message', (text) => socket.send(`${name}: ${text}`));
  const OFFER = { connection: 'Upgrade', upgrade: 'h2c' };

  async function attached() {
    const origin = await forThisTest(startUpstream((_, res, { body }) => res.end(body)));
    new WebSocketServer({ server: origin.server }).on('connection', echoing('upstream'));
    const file = `version: 1
upstreams: { own: { url: "${origin.url}" } }
routes:
  a: { path: /a, methods: [GET, POST], proxy: { upstream: own } }
  chat: { path: /chat, proxy: { upstream: own, websocket: true } }`;
    const { gateway } = await forThisTest(startGateway(file));
    const host = await listen(express().use(gateway.handle, theApp));
    const { attach } = gateway;
    attach(host.server);
    return {
      ...host,
      gateway,
      origin,
      connect: (path) => new WebSocket(host.url.replace('http', 'ws') + path),
    };
  }

  async function exchange(socket) {
    await once(socket, 'open');
    socket.send('hi');
    const [text] = await once(socket, 'message');
    socket.close();
    return String(text);
  }

  test("shares a server with the app's own WebSockets", async () => {
    const { server, gateway, connect } = await attached();
    const own = new WebSocketServer({ noServer: true });
    server.on('upgrade', (req, socket, head) => {
      if (!gateway.handles(req.url)) own.handleUpgrade(req, socket, head, echoing('app'));
    });
    expect(await exchange(connect('/api/chat'))).toBe('upstream: hi');
    expect(await exchange(connect('/api/live'))).toBe('app: hi');
  });

  test('an upgrade that nobody takes is an ordinary request', async () => {
    const { get, connect } = await attached();
    expect((await get('/page', { headers: OFFER })).text).toBe('the app at /page');
    expect((await get('/api/a', { ...POST, headers: OFFER })).json).toEqual({ a: 1 });
    const [, reply] = await once(connect('/page'), 'unexpected-response');
    expect(String(await readAll(reply))).toBe('the app at /page');
  });

  test("closes an upgrade that the app's listeners leave unanswered, and no other", async () => {
    const { server, url, connect } = await attached();
    const own = new WebSocketServer({ noServer: true });
    const offered = new Map();
    server.on('upgrade', (req, socket, head) => {
      offered.set(req.url, socket);
      if (req.url === '/live') own.handleUpgrade(req, socket, head, echoing('app'));
    });
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => void vi.useRealTimers());
    await once(connect('/live'), 'open');
    open(url, '/nobody', { headers: OFFER }).req.end();
    await once(server, 'upgrade');

    const destroyed = () => [...offered.values()].map((socket) => socket.destroyed);
    vi.advanceTimersByTime(UNANSWERED_TIMEOUT - 1);
    expect(destroyed()).toEqual([false, false]);
    vi.advanceTimersByTime(1);
    expect(destroyed()).toEqual([false, true]);
    offered.get('/live').destroy();
  });

  test('attaches once, and close ends its WebSockets and its listener', async () => {
    const { server, gateway, connect } = await attached();
    gateway.attach(server);
    expect(server.listenerCount('upgrade')).toBe(1);
    const socket = connect('/api/chat');
    await once(socket, 'open');
    await gateway.close();
    await until(() => socket.readyState === WebSocket.CLOSED);
    expect(server.listenerCount('upgrade')).toBe(0);
  });

  test('two gateways share a server', async () => {
    const { server, gateway, origin, get, connect } = await attached();
    const chat = (path) => `{ path: ${path}, proxy: { upstream: own, websocket: true } }`;
    const second = await forThisTest(
      startGateway(`version: 1
upstreams: { own: { url: "${origin.url}" } }
routes: { same: ${chat('/chat')}, other: ${chat('/other')} }`),
    );
    second.gateway.attach(server);
    expect((await get('/page', { headers: OFFER })).text).toBe('the app at /page');
    expect(await exchange(connect('/api/chat'))).toBe('upstream: hi');
    expect(await exchange(connect('/api/other'))).toBe('upstream: hi');
    await until(() => second.gateway.inFlight === 0);
    expect(second.logs().flatMap(({ route }) => route ?? [])).toEqual(['other']);

    await gateway.close();
    expect(await exchange(connect('/api/chat'))).toBe('upstream: hi');
  });

  test('its WebSockets can be closed first, so that the server closes while the gateway still answers', async () => {
    const { server, gateway, connect } = await attached();
    await once(connect('/api/chat'), 'open');
    const webSockets = gateway.attach(server);
    webSockets.close();
    await once(server.close(), 'close');
    expect(await gateway.client().post('/api/a', { json: 1 })).toBeDefined();

    gateway.attach(server);
    webSockets.close();
    expect(server.listenerCount('upgrade')).toBe(1);
  });

  test('refuses what is not a server', async () => {
    const { gateway } = await startOwnGateway(ROUTES);
    for (const value of [express(), null]) expect(() => gateway.attach(value)).toThrow('app.listen()');
  });
});
