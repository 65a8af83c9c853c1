import { getEventListeners, once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { serve as serveHono } from '@hono/node-server';
import { Hono } from 'hono';
import jwt from 'jsonwebtoken';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createGateway } from '../../gateway/index.ts';
import { forThisTest } from '../support/fixture.ts';
import { SIGNING_KEY } from '../support/gateway.ts';
import { request, sendJson, startUpstream, until } from '../support/http.ts';
import { startOwnGateway } from '../support/own-gateway.ts';
import { photo } from './image/pictures.ts';

const LIMITED = '  a: { path: /a, rateLimit: 1/1h, proxy: { upstream: own } }';
const ANY = '  a: { path: "/[...rest]", methods: [GET, POST, DELETE], proxy: { upstream: own } }';
const at = (path, init) => new Request(`http://localhost${path}`, init);

describe('gateway.fetch', () => {
  test('works apart from its gateway, and counts each address on its own', async () => {
    const { fetch } = (await startOwnGateway(LIMITED)).gateway;
    const statuses = [];
    for (const address of ['192.0.2.1', '192.0.2.2', '192.0.2.1'])
      statuses.push((await fetch(at('/api/a'), { address })).status);
    expect(statuses).toEqual([200, 200, 429]);
  });

  test.each([
    ['/api', '/api', '/api/a'],
    ['/', '/api', '/api/a'],
    ['/v1', '/api', '/v1/api/a'],
    ['/api', '/', '/api/a'],
  ])(
    'Hono mounts it at %s with basePath %s, and visitors have their own limits',
    async (mount, base, path) => {
      const { gateway } = await startOwnGateway(LIMITED, { top: `basePath: ${base}` });
      const { fetch } = new Hono().mount(mount, gateway.fetch);
      const server = serveHono({ fetch, port: 0, hostname: '127.0.0.1', overrideGlobalObjects: false });
      onTestFinished(() => void server.close());
      await once(server, 'listening');
      const from = (localAddress, to = path) =>
        request(`http://127.0.0.1:${server.address().port}`, to, { localAddress });

      expect((await from('127.0.0.2', `${path}?q=1`)).json.url).toMatch(/\?q=1$/);
      expect([(await from('127.0.0.3')).status, (await from('127.0.0.2')).status]).toEqual([200, 429]);
      expect((await from('127.0.0.4', `/api${path}`)).status).toBe(404);
    },
  );

  test('with a function and a name it guards a local route', async () => {
    const { gateway } = await startOwnGateway(
      '  own: { path: "/own/[id]", params: { id: integer }, local: true }',
    );
    const respond = async ({ params }) => Response.json(params);
    expect(await (await gateway.fetch(at('/api/own/7'), respond, 'own')).json()).toEqual({ id: 7 });
    expect((await gateway.fetch(at('/api/own/x'), respond, 'own')).status).toBe(400);
    const aborted = at('/api/own/7', { signal: AbortSignal.abort() });
    expect((await gateway.fetch(aborted, respond, 'own')).status).toBe(499);
  });

  test('a request that is already aborted sends nothing upstream', async () => {
    const { gateway, calls } = await startOwnGateway(ANY);
    const response = await gateway.fetch(at('/api/gone', { method: 'DELETE', signal: AbortSignal.abort() }));
    await gateway.fetch(at('/api/after'));
    expect([response.status, calls, gateway.inFlight]).toEqual([499, ['GET /after'], 0]);
  });

  test('the log says what to do about a body that the host has read', async () => {
    const { gateway, output } = await startOwnGateway(ANY);
    const read = at('/api/a', { method: 'POST', body: '{}' });
    await read.json();
    expect((await gateway.fetch(read)).status).toBe(500);
    expect(output()).toContain('Call gateway.fetch before whatever reads it');
  });
});

describe('gateway.client', () => {
  const headers = { Cookie: 'a=1', 'if-none-match': '"x"' };

  test.each([
    ['Headers', new Headers(headers)],
    ['a Request', at('/page', { headers })],
    ['details with Headers', { headers: new Headers(headers) }],
    ['details with a record', { headers }],
  ])('takes the visitor from %s', async (_, visitor) => {
    const { gateway } = await startOwnGateway(ANY);
    const sent = (await gateway.client(visitor).get('/api/a')).headers;
    expect([sent.cookie, sent['if-none-match']]).toEqual(['a=1', undefined]);
  });

  test('takes the address from the details or from a req', async () => {
    const { gateway } = await startOwnGateway(ANY);
    const seenBy = async (visitor) =>
      (await gateway.client(visitor).get('/api/a')).headers['x-forwarded-for'];
    const page = await forThisTest(startUpstream(async (req, res) => sendJson(res, await seenBy(req))));
    expect(await seenBy({ address: '192.0.2.1' })).toBe('192.0.2.1');
    expect((await request(page.url, '/', { localAddress: '127.0.0.7' })).json).toBe('127.0.0.7');
  });

  test.each([200, 401])('hands each cookie of a %i to setCookie', async (status) => {
    const cookies = ['a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT', 'b=2'];
    const { gateway } = await startOwnGateway(ANY, {
      answer: (_, res) =>
        res.writeHead(status, { 'set-cookie': cookies, 'content-type': 'text/plain' }).end('x'),
    });
    const lines = [];
    const api = gateway.client({ setCookie: (line) => lines.push(line) });
    await api.get('/api/a').catch(() => {});
    await api.request('GET', '/api/a').then((response) => response.text(), String);
    expect(lines).toEqual([...cookies, ...cookies]);

    const refusing = gateway.client({ setCookie: () => Promise.reject(new Error('too late for cookies')) });
    await expect(refusing.get('/api/a')).rejects.toThrow('too late for cookies');
    await until(() => gateway.inFlight === 0);
  });

  test.each([
    ['application/json', '\ufeff{"a":"é"}', { a: 'é' }],
    ['application/json', '', undefined],
    ['text/plain', 'é', 'é'],
    ['image/png', 'é', expect.objectContaining({ size: 2, type: 'image/png' })],
  ])('reads %s %j the same from a miss and from a hit', async (type, body, data) => {
    const { gateway, calls } = await startOwnGateway(
      '  a: { path: /a, cache: 1h, proxy: { upstream: api } }',
      {
        answer: (_, res) => res.setHeader('content-type', type).end(body),
      },
    );
    const api = gateway.client();
    expect([await api.get('/api/a'), await api.get('/api/a'), calls.length]).toEqual([data, data, 1]);
    expect(gateway.inFlight).toBe(0);
  });

  test('sends every kind of body with its content type', async () => {
    const api = (await startOwnGateway(ANY)).gateway.client();
    const form = new FormData();
    form.set('name', 'Ann');
    expect(await api.post('/api/a', { body: form })).toMatchObject({
      headers: { 'content-type': expect.stringContaining('multipart/form-data; boundary=') },
      body: expect.stringContaining('Ann'),
    });
    expect((await api.post('/api/a', { body: new Blob(['x']).stream() })).body).toBe('x');
    expect((await api.post('/api/a', { body: new URLSearchParams({ a: '1' }) })).body).toBe('a=1');
  });

  test.each([
    ['text', 'é=1', '4'],
    ['a Blob', new Blob(['abc']), '3'],
    ['a Buffer', Buffer.from('abc'), '3'],
    ['a view of wider numbers', new Uint16Array(8).subarray(5), '6'],
    ['an ArrayBuffer', new ArrayBuffer(3), '3'],
    ['URLSearchParams', new URLSearchParams({ é: '1' }), '8'],
  ])('states the length of %s', async (_, body, length) => {
    const api = (await startOwnGateway(ANY)).gateway.client();
    expect((await api.post('/api/a', { body })).headers['content-length']).toBe(length);
  });

  test('refuses what is no visitor, and would pass for a guest', async () => {
    const { client } = (await startOwnGateway(ANY)).gateway;
    const bareHeaders = { host: 'shop.test', address: '192.0.2.1', headers: 'x', socket: 'x' };
    for (const visitor of ['192.0.2.1', { cookie: 'a=1' }, bareHeaders])
      expect(() => client(visitor)).toThrow('{ headers: req.headers }');
    const promised = Promise.resolve(new Headers());
    for (const visitor of [promised, { headers: promised }]) expect(() => client(visitor)).toThrow('Await');
    expect(() => client({ address: { address: '192.0.2.1' } })).toThrow('must be text');

    const inNext15 = Object.assign(Promise.resolve(), {
      [Symbol.iterator]: () => [['cookie', 'a=1']].values(),
    });
    expect((await client(inNext15).get('/api/a')).headers.cookie).toBe('a=1');
    for (const guest of [{}, { headers: undefined }, { headers: null }])
      expect((await client(guest).get('/api/a')).url).toBe('/a');
  });

  test("takes the host of an HTTP/2 visitor, and lets no visitor change the call's method", async () => {
    const { gateway } = await startOwnGateway(ANY);
    const overrides = ['x-http-method-override', 'x-http-method', 'x-method-override'];
    const headers = {
      ':authority': 'shop.test',
      ...Object.fromEntries(overrides.map((name) => [name, 'DELETE'])),
    };
    const sent = (await gateway.client({ headers }).get('/api/a')).headers;
    expect([sent['x-forwarded-host'], overrides.filter((name) => name in sent)]).toEqual(['shop.test', []]);
  });

  test('an abort rejects as it does with fetch, and ends a stream', async () => {
    const { gateway, calls } = await startOwnGateway(ANY, {
      answer: (req, res) =>
        req.url === '/events' && res.setHeader('content-type', 'text/event-stream').write('a'),
    });
    const controller = new AbortController();
    const api = gateway.client(undefined, { signal: controller.signal });
    const events = await api.request('GET', '/api/events');
    const waiting = api.get('/api/silent');
    await until(() => calls.length === 2);
    controller.abort(new Error('left the page'));

    await expect(waiting).rejects.toThrow('left the page');
    await expect(events.text()).rejects.toThrow();
    await expect(api.delete('/api/a')).rejects.toThrow('left the page');
    await until(() => gateway.inFlight === 0);
    expect(calls).toHaveLength(2);
  });

  test('leaves no listener on a signal that serves many calls', async () => {
    const { signal } = new AbortController();
    await (await startOwnGateway(ANY)).gateway.client().get('/api/a', { signal });
    await until(() => getEventListeners(signal, 'abort').length === 0);
  });

  test('says why it cannot call a local route', async () => {
    const { gateway } = await startOwnGateway('  own: { path: /own, local: true }');
    await expect(gateway.client().get('/api/own')).rejects.toMatchObject({
      status: 404,
      message: expect.stringContaining('gateway.client cannot call it'),
    });
  });
});

describe('signing', () => {
  const ROUTES = `
  like: { path: /like, signed: true, query: { id: integer }, proxy: { upstream: api } }
  photo: { path: "/photo/[...file]", signed: { open: [width] }, image: { dir: ., widths: [100, 50] } }`;

  test("uses the gateway's own routes and key", async () => {
    const { gateway, request } = await startOwnGateway(ROUTES, { files: { 'a.jpg': await photo() } });
    const { sign, srcset, imageSrc, imageProps } = gateway;
    expect((await request(await sign('like', { id: 7 }, { expires: '1h' }))).json.url).toMatch(/\?id=7$/);

    const file = 'a.jpg';
    const url = await sign('photo', { file });
    expect((await srcset('photo', { file })).srcSet).toBe(`${url}&width=50 50w, ${url}&width=100 100w`);
    expect(await imageSrc('photo', { file })).toBe(`${url}#widths=50,100`);
    expect(await imageProps('photo', { file })).toMatchObject({ width: 200, height: 100 });
  });

  test('takes the key from GATEWAY_SECRETS_FILE', async () => {
    const { file, dir } = await startOwnGateway(ROUTES);
    const env = { GATEWAY_SECRETS_FILE: join(dir, 'secrets.env'), LOG_LEVEL: 'silent' };
    writeFileSync(env.GATEWAY_SECRETS_FILE, `GATEWAY_SIGNING_KEY=kept-${SIGNING_KEY}\n`);
    const gateway = await forThisTest(createGateway({ config: file, env }));
    const [, token] = (await gateway.sign('like', { id: 7 })).split('?token=');
    expect(jwt.verify(token, `kept-${SIGNING_KEY}`).id).toBe(7);
  });
});
