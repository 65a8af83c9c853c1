import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { check } from '../../gateway/cli/check.ts';
import { explain } from '../../gateway/cli/explain.ts';
import { advanceClock, forThisTest } from '../support/fixture.ts';
import { startGateway, token } from '../support/gateway.ts';
import { barrier, freePort, open, readAll, sendJson, startUpstream, until } from '../support/http.ts';
import { failure, load, write } from '../unit/config/support.ts';

const KEYS = { FIRST_KEY: 'the-key-of-the-first', SPARE_KEY: 'the-key-of-the-spare' };

function routesFile({ first = '', spare = '', route = '', proxy = '', fallback = '' } = {}) {
  return `version: 1
auth: { users: { jwt: { secret: "\${GATEWAY_SIGNING_KEY}" } } }
upstreams:
  first: { url: "\${FIRST}", retries: 0, headers: { x-first-key: "\${FIRST_KEY}" }, ${first} }
  spare: { url: "\${SPARE}", retries: 0, query: { key: "\${SPARE_KEY}" }, ${spare} }
routes:
  things:
    path: /things/[[...rest]]
    methods: [GET, POST]
    ${route.replaceAll('\n', '\n    ')}
    proxy: { upstream: first, fallback: { upstream: spare, ${fallback} }, ${proxy} }
`;
}

const answers = (status, headers) => (_, res) => sendJson(res, { from: 'first' }, status, headers);
const fromSpare = (_, res) => sendJson(res, { from: 'spare' });
const hangs = () => {};
const hangsUp = (req) => req.socket.destroy();
/** In place of a handler: nothing listens. */
const DOWN = undefined;

async function start(onFirst, settings, onSpare = fromSpare) {
  const first = onFirst
    ? await forThisTest(startUpstream(onFirst))
    : { url: `http://127.0.0.1:${await freePort()}` };
  const spare = await forThisTest(startUpstream(onSpare));
  const env = { ...KEYS, FIRST: first.url, SPARE: spare.url };
  const gateway = await forThisTest(startGateway(routesFile(settings), { env }));
  const get = (headers, path = '/a') => gateway.request(`/api/things${path}`, { headers });
  const post = (options = { json: { n: 1 } }) =>
    gateway.request('/api/things/a', { method: 'POST', ...options });
  return { first, spare, gateway, get, post };
}

describe('when the fallback is called', () => {
  test.each([
    [200, '', 'first'],
    [400, '', 'first'],
    [404, '', 'first'],
    [429, '', 'spare'],
    [500, '', 'spare'],
    [529, '', 'spare'],
    [404, 'on: [404]', 'spare'],
    [500, 'on: [404]', 'first'],
    [429, 'on: []', 'first'],
  ])('after a %i with { %s }, the %s answers', async (status, fallback, from) => {
    const { post, spare } = await start(answers(status), { fallback });
    expect((await post()).json).toEqual({ from });
    expect(spare.requests.map(({ body }) => String(body))).toEqual(from === 'spare' ? ['{"n":1}'] : []);
  });

  test('when the first cannot be reached, and the log says why', async () => {
    const { post, gateway } = await start(DOWN, { fallback: 'on: []' });
    expect((await post()).json).toEqual({ from: 'spare' });
    expect(gateway.logs()).toContainEqual(
      expect.objectContaining({ fallback: 'spare', reason: 'The upstream "first" refused the connection.' }),
    );
  });

  test.each([
    ['breaker', 'breaker: { failures: 1, cooldown: 1m }', answers(503)],
    ['budget', 'budget: 1/1h', answers(200)],
    ['pause', '', answers(429, { 'retry-after': '60' })],
  ])("when the first's own %s refuses", async (_, settings, handler) => {
    const { post, first } = await start(handler, { first: settings, fallback: 'on: []' });
    expect((await post()).json).toEqual({ from: 'first' });
    expect((await post()).json).toEqual({ from: 'spare' });
    expect(first.hits()).toBe(1);
  });

  test("when the first's queue is full", async () => {
    const { post, first } = await start(hangs, { first: 'concurrency: { limit: 1, queue: 0 }' });
    post().catch(() => {});
    await until(() => first.hits() === 1);
    expect((await post()).json).toEqual({ from: 'spare' });
  });

  test('a write whose connection broke goes on only if a 502 would, and a read always does', async () => {
    expect((await (await start(hangsUp)).post()).json).toEqual({ from: 'spare' });
    const careful = await start(hangsUp, { fallback: 'on: [429]' });
    expect((await careful.post()).status).toBe(502);
    expect((await careful.get()).json).toEqual({ from: 'spare' });
  });

  test('after "after", and the first call is ended', async () => {
    const { post, first } = await start(hangs, { fallback: 'after: 300ms, on: []' });
    expect((await post()).json).toEqual({ from: 'spare' });
    await until(() => first.requests.every(({ closed }) => closed));
  });

  test('"after" does not end a stream that has begun', async () => {
    const slowly = (_, res) => {
      res.write('one ');
      setTimeout(() => res.end('two'), 1200);
    };
    const { get } = await start(slowly, { fallback: 'after: 1s' });
    expect((await get()).text).toBe('one two');
  });

  test('never once the timeout has ended, or the caller has left', async () => {
    const late = await start(hangs, { route: 'timeout: 200ms' });
    expect((await late.get()).status).toBe(504);

    const left = await start(hangs);
    const { req } = open(left.gateway.url, '/api/things/a');
    req.end();
    await until(() => left.first.hits() === 1);
    req.destroy();
    await until(() => left.gateway.logs().some(({ status }) => status === 499));
    expect(late.gateway.output() + left.gateway.output()).not.toContain('calling the fallback');
  });

  test('never once the caller has had a byte', async () => {
    const arrived = barrier();
    const { gateway, spare } = await start(async (req, res) => {
      res.write('data: 1\n\n');
      await arrived.opened;
      req.socket.destroy();
    });
    const { req, response } = open(gateway.url, '/api/things/a');
    req.end();
    const res = await response;
    arrived.open();
    await expect(readAll(res)).rejects.toThrow('aborted');
    expect(spare.hits()).toBe(0);
  });

  test("the first's unread reply is let go, and the fallback's failure is the caller's", async () => {
    const endless = (_, res) => res.writeHead(500).write('and so on');
    const { get, first } = await start(endless, {}, (_, res) => sendJson(res, { from: 'spare' }, 503));
    expect(await get()).toMatchObject({ status: 503, json: { from: 'spare' } });
    await until(() => first.requests[0].closed);
  });
});

describe('what the fallback is sent', () => {
  test("the proxy's path, query and headers, with its own key and none of the first's", async () => {
    const proxy = `path: "/v1/\${params.rest}", query: { v: 2, code: "\${FIRST_KEY}" },
      headers: { x-plan: gold, authorization: "Bearer \${FIRST_KEY}", x-licence: "\${FIRST_KEY}" }`;
    const { get, first, spare } = await start(answers(500), { proxy });
    await get();
    expect(spare.requests[0]).toMatchObject({
      url: `/v1/a?v=2&key=${KEYS.SPARE_KEY}`,
      headers: { 'x-plan': 'gold' },
    });
    expect(JSON.stringify(spare.requests)).not.toContain(KEYS.FIRST_KEY);
    expect(first.requests[0].headers.authorization).toBe(`Bearer ${KEYS.FIRST_KEY}`);
    expect(JSON.stringify(first.requests)).not.toContain(KEYS.SPARE_KEY);
  });

  test("its own, and no caller's header in place of one that the proxy sets", async () => {
    const { get, spare } = await start(answers(500), {
      spare: 'transparent: true',
      proxy: 'path: /one, query: { a: 1 }, headers: { x-role: guest }',
      fallback: 'path: /two, query: { b: 2 }, headers: { x-tier: free }',
    });
    await get({ 'x-role': 'admin', x_role: 'admin' });
    expect(spare.requests[0]).toMatchObject({
      url: `/two?b=2&key=${KEYS.SPARE_KEY}`,
      headers: { 'x-tier': 'free' },
    });
    expect(JSON.stringify(spare.requests)).not.toMatch(/admin|guest/);
  });

  test.each([
    [`body: '{ "model": "a" }'`, '', { model: 'a' }, { model: 'a' }],
    [`body: '{ "model": "a" }'`, `body: '{ "n": body.n + 1 }'`, { model: 'a' }, { n: 2 }],
    ['', `body: '{ "model": "b" }'`, { n: 1 }, { model: 'b' }],
  ])('a body, with { %s } and a fallback with { %s }', async (proxy, fallback, toFirst, toSpare) => {
    const route = 'body: { schema: { type: object } }';
    const { post, first, spare } = await start(answers(500), { route, proxy, fallback });
    await post();
    expect(JSON.parse(first.requests[0].body)).toEqual(toFirst);
    expect(JSON.parse(spare.requests[0].body)).toEqual(toSpare);
  });

  test.each([
    ['credentials: user', '', '', [true, false]],
    ['', 'credentials: user', '', [false, true]],
    ['credentials: user', 'credentials: user', 'credentials: false', [false, false]],
  ])(
    "the user's token, with upstreams { %s } and { %s } and a proxy { %s }",
    async (one, two, proxy, expected) => {
      const { get, first, spare } = await start(answers(500), {
        first: one,
        spare: two,
        proxy,
        route: 'auth: users',
      });
      const authorization = `Bearer ${token('ada', {}, { expiresIn: '1h' })}`;
      await get({ authorization });
      expect(
        [first, spare].map(({ requests }) => requests[0].headers.authorization === authorization),
      ).toEqual(expected);
    },
  );
});

describe('uploads', () => {
  const MB = 1024 * 1024;

  test('one of 1 MB is sent again, and one byte more is not', async () => {
    const { post, spare } = await start(answers(500));
    const body = randomBytes(MB);
    expect((await post({ body })).json).toEqual({ from: 'spare' });
    expect(spare.requests[0].body.equals(body)).toBe(true);
    expect(await post({ body: randomBytes(MB + 1) })).toMatchObject({ status: 500, json: { from: 'first' } });
    expect(spare.hits()).toBe(1);
  });

  test('a stream goes whole to the fallback if the first took none of it', async () => {
    const { post, spare } = await start(DOWN);
    const body = randomBytes(2 * MB);
    expect((await post({ body })).json).toEqual({ from: 'spare' });
    expect(spare.requests[0].body.equals(body)).toBe(true);
  });

  test('a stream that the first has read goes nowhere else', async () => {
    const { post, spare } = await start(hangsUp);
    expect((await post({ body: 'abc', headers: { 'transfer-encoding': 'chunked' } })).status).toBe(502);
    expect(spare.hits()).toBe(0);
  });
});

describe("with the route's other keys", () => {
  test("a shape, and the fallback's own redirects and dropped headers", async () => {
    const { get } = await start(
      DOWN,
      { route: 'shape: body.from', spare: 'dropHeaders: [x-org]' },
      (req, res) =>
        sendJson(res, { from: 'spare' }, 201, { location: `http://${req.headers.host}/b`, 'x-org': 'ours' }),
    );
    const reply = await get();
    expect(reply).toMatchObject({ json: 'spare', headers: { location: '/api/things/b' } });
    expect(reply.headers).not.toHaveProperty('x-org');
  });

  test("the fallback's reply is cached, and its write purges", async () => {
    const { get, post, spare } = await start(DOWN, { route: 'cache: 1m' });
    await get();
    await get();
    expect(spare.hits()).toBe(1);
    await post();
    await get();
    expect(spare.requests.map(({ method }) => method)).toEqual(['GET', 'POST', 'GET']);
  });

  test('a header that only the fallback sees keeps cached replies apart', async () => {
    const { get } = await start(DOWN, { route: 'cache: 1m', spare: 'forwardHeaders: [x-shop]' }, (req, res) =>
      sendJson(res, req.headers['x-shop']),
    );
    expect((await get({ 'x-shop': 'a' })).json).toBe('a');
    expect((await get({ 'x-shop': 'b' })).json).toBe('b');
  });

  test("so does a header that the fallback's Vary names, although the first is sent a fixed one", async () => {
    const settings = { route: 'cache: 1m', spare: 'transparent: true' };
    const { get } = await start(DOWN, settings, (req, res) =>
      sendJson(res, req.headers['user-agent'], 200, { vary: 'user-agent' }),
    );
    expect((await get({ 'user-agent': 'a' })).json).toBe('a');
    expect((await get({ 'user-agent': 'b' })).json).toBe('b');
  });

  test("neither upstream is asked to confirm the other's reply", async () => {
    let isFirstWell = true;
    const versioned = (from) => (req, res) => {
      if (from === 'first' && !isFirstWell) return sendJson(res, {}, 500);
      if (req.headers['if-none-match'] === '"1"') return res.writeHead(304).end();
      sendJson(res, from, 200, { etag: '"1"', 'cache-control': 'max-age=10' });
    };
    const { get } = await start(versioned('first'), { route: 'cache: upstream' }, versioned('spare'));
    const seen = [];
    for (isFirstWell of [true, false, true]) {
      seen.push((await get()).json);
      advanceClock(11_000);
    }
    expect(seen).toEqual(['first', 'spare', 'first']);
  });

  test.each([
    ['is down', DOWN],
    ['refuses the handshake', answers(503)],
  ])('a WebSocket, when the first %s', async (_, onFirst) => {
    const { gateway, spare } = await start(onFirst, { proxy: 'websocket: true' });
    new WebSocketServer({ server: spare.server }).on('connection', (socket) =>
      socket.on('message', (data) => socket.send(`spare heard ${data}`)),
    );
    const socket = new WebSocket(`${gateway.url.replace('http', 'ws')}/api/things/live`);
    await once(socket, 'open');
    socket.send('hello');
    const [message] = await once(socket, 'message');
    socket.terminate();
    expect(String(message)).toBe('spare heard hello');
  });
});

describe('the routes file', () => {
  const env = {
    ...KEYS,
    FIRST: 'http://127.0.0.1:1',
    SPARE: 'http://127.0.0.1:2',
    GATEWAY_SIGNING_KEY: 'k'.repeat(32),
  };

  async function printedBy(command, args, settings) {
    const lines = [];
    const keep = (text) => lines.push(text);
    vi.spyOn(console, 'log').mockImplementation(keep);
    vi.spyOn(process.stderr, 'write').mockImplementation(keep);
    onTestFinished(() => vi.restoreAllMocks());
    await command([...args, write('routes.yaml', routesFile(settings))], env);
    return lines.join('\n');
  }

  test.each([
    [{ fallback: 'on: [302]' }, 'expected a status from 400 to 599'],
    [{ proxy: 'path: "/bot${FIRST_KEY}/send"' }, 'Give the fallback its own "path"'],
    [{ spare: 'credentials: user' }, 'the upstream "spare" is sent the caller\'s token'],
  ])('refuses %j', (settings, message) => {
    expect(failure(routesFile(settings), env).message).toContain(message);
  });

  test.each([
    [{ proxy: 'headers: { x-api-key: "${FIRST_KEY}" }' }, 'so the fallback is not sent it'],
    [{ route: 'timeout: 2s', fallback: 'after: 2s' }, 'leaves the fallback no time'],
  ])('warns of %j', (settings, message) => {
    expect(JSON.stringify(load(routesFile(settings), env).warnings)).toContain(message);
  });

  test('explain shows both calls, and neither key', async () => {
    const printed = await printedBy(explain, ['POST', '/api/things/a', '--config'], {
      route: 'body: { schema: { type: object } }',
      proxy: 'body: body.note',
      fallback: 'after: 2s',
    });
    expect(printed).toContain('fallback: POST http://127.0.0.1:2/a?key=***');
    expect(printed).toContain('(only if "first" cannot be reached, or takes over 2s, or answers 429, 5xx)');
    expect(printed.match(/its body is made by body.note/g)).toHaveLength(2);
    expect(printed).not.toContain('the-key-of');
  });

  test("check reads each body against the schema, and the fallback's call against its description", async () => {
    write(
      'spare.json',
      JSON.stringify({ openapi: '3.1.0', paths: { '/other': { get: { responses: {} } } } }),
    );
    const printed = await printedBy(check, [], {
      spare: 'openapi: spare.json',
      route:
        'body: { schema: { type: object, additionalProperties: false, properties: { text: { type: string } } } }',
      proxy: 'path: /notes, body: body.txet',
      fallback: 'body: body.tetx',
    });
    expect(printed).toContain('no field "txet"');
    expect(printed).toContain('no field "tetx"');
    expect(printed).toContain('routes.things.proxy.fallback calls GET, POST /notes, which');
  });
});
