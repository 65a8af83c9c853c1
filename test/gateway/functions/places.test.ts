import { Readable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { barrier, open, sendJson, until } from '../../support/http.ts';
import { API_KEY, token, withFunctions } from './support.ts';

const RUN = '\n  one: { path: /one, methods: [GET, POST], run: one }';
const never = () => new Promise(() => {});

describe('a run route', () => {
  test.each([
    ['a value', () => ({ a: [1] }), 200, '{"a":[1]}'],
    ['null', async () => null, 200, 'null'],
    ['nothing', () => {}, 204, ''],
    ['a bigint', () => ({ id: 12345678901234567890n }), 200, '{"id":12345678901234567890}'],
    // biome-ignore lint/suspicious/noThenProperty: a query builder's result is such an object
    ['a thenable', () => ({ then: (resolve) => resolve([1]) }), 200, '[1]'],
    [
      'a Response',
      () => new Response('made', { status: 201, headers: { 'content-length': '2' } }),
      201,
      'made',
    ],
    ['a redirect', () => Response.redirect('https://example.com/', 303), 303, ''],
  ])('answers with %s', async (_, one, status, text) => {
    const reply = await (await withFunctions(RUN, { one })).get('/one');
    expect([reply.status, reply.text]).toEqual([status, text]);
  });

  test('sends each cookie of a Response', async () => {
    const headers = [
      ['set-cookie', 'a=1'],
      ['set-cookie', 'b=2'],
    ];
    const { get } = await withFunctions(RUN, { one: () => new Response(null, { headers }) });
    expect((await get('/one')).headers['set-cookie']).toEqual(['a=1', 'b=2']);
  });

  test('gets the request as the guards checked it, also through a spread', async () => {
    const routes = `
  one:
    path: /one/[id]
    methods: [POST]
    auth: users
    params: { id: { type: integer } }
    query: { page: { type: integer, default: 1 } }
    body: { schema: { type: object } }
    run: one`;
    const one = (input) => {
      const { params, query, body, user, headers, address, requestId } = { ...input };
      return { params, query, body, sub: user.sub, tag: headers.get('x-tag'), address, requestId };
    };
    const { post } = await withFunctions(routes, { one });
    const headers = { authorization: `Bearer ${token('ann')}`, 'x-tag': 't', 'x-request-id': 'r1' };
    expect((await post('/one/7', { a: 1 })).status).toBe(401);
    expect((await post('/one/7?other=1', { a: 1 }, headers)).json).toEqual({
      params: { id: 7 },
      query: { page: 1 },
      body: { a: 1 },
      sub: 'ann',
      tag: 't',
      address: '127.0.0.1',
      requestId: 'r1',
    });
  });

  test('ends with the problem that fail gives', async () => {
    const { get } = await withFunctions(RUN, { one: async ({ fail }) => fail(422, 'That looks like spam.') });
    const { status, json } = await get('/one');
    expect(status).toBe(422);
    expect(json).toMatchObject({ status: 422, code: 'rejected', detail: 'That looks like spam.' });
  });

  const circular = {};
  circular.self = circular;
  test.each([
    ['throws', () => Promise.reject(new Error(`private ${API_KEY}`)), 'private'],
    ['throws no error', () => Promise.reject(undefined), 'undefined'],
    ['fails with a 200', ({ fail }) => fail(200, 'private'), 'from 400 to 599'],
    ['returns a cycle', () => circular, 'circular'],
    ['returns a function', () => () => {}, 'not JSON'],
    ['returns a Blob', () => new Blob(['a']), 'Blob is not JSON'],
    ['returns a web stream', () => new Blob(['a']).stream(), 'ReadableStream is not JSON'],
    ["returns one of Node's streams", () => Readable.from(['a']), 'stream is not JSON'],
    ['is a generator', async function* () {}, 'AsyncGenerator is not JSON'],
    [
      'sets a header that cannot be sent',
      () => new Response('', { headers: { a: 'b\x01' } }),
      'header content',
    ],
    ['returns a failed Response', () => Response.error(), 'status 0'],
    ['names no upstream', ({ upstream }) => upstream('nope'), 'no upstream named'],
  ])('is a 500 that only the log explains when it %s', async (_, one, cause) => {
    const { get, logs } = await withFunctions(RUN, { one });
    const reply = await get('/one');
    expect([reply.status, reply.json.code]).toEqual([500, 'internal_error']);
    expect(reply.text).not.toContain(cause);
    const line = await until(() => logs.find(({ status }) => status === 500));
    expect(line.cause).toContain('The function "one" failed');
    expect(line.cause).toContain(cause);
    expect(line.cause).not.toContain(API_KEY);
  });

  test('may make a result of limits.result, and no more', async () => {
    const one = ({ query }) => 'x'.repeat(Number(query.n));
    const { get } = await withFunctions(RUN, { one }, { top: 'limits: { result: 1kb }' });
    expect([(await get('/one?n=1022')).status, (await get('/one?n=1023')).status]).toEqual([200, 502]);
  });

  test('is a 504 if it never settles, and its signal ends', async () => {
    let signal;
    const one = (input) => {
      signal = input.signal;
      return never();
    };
    const { get } = await withFunctions('\n  one: { path: /one, timeout: 200ms, run: one }', { one });
    expect((await get('/one')).status).toBe(504);
    expect(signal.aborted).toBe(true);
  });

  test.each([
    ['it waits', never],
    ['it streams', () => new Response(new ReadableStream())],
  ])('has its signal end when the caller leaves while %s', async (_, result) => {
    let signal;
    const one = (input) => {
      signal = input.signal;
      return result();
    };
    const { url } = await withFunctions('\n  one: { path: /one, timeout: 1m, run: one }', { one });
    const { req, response } = open(url, '/api/one');
    response.then((res) => res.on('error', () => {})).catch(() => {});
    req.end();
    await until(() => signal);
    expect(signal.aborted).toBe(false);
    req.destroy();
    await until(() => signal.aborted);
  });

  test('streams past its timeout, calls an upstream then, and is cut by idleTimeout', async () => {
    let signal;
    const one = (input) => {
      signal = input.signal;
      const start = async (controller) => {
        await new Promise((resolve) => setTimeout(resolve, 1100));
        controller.enqueue(Buffer.from((await input.upstream('api').get('/late')).url));
      };
      return new Response(new ReadableStream({ start }));
    };
    const routes = `
  one: { path: /one, timeout: 1s, run: one }
  idle: { path: /idle, idleTimeout: 50ms, run: one }`;
    const { url, get } = await withFunctions(routes, { one });
    const reader = (await fetch(`${url}/api/one`)).body.getReader();
    expect(String(Buffer.from((await reader.read()).value))).toBe('/v1/late');
    expect(signal.aborted).toBe(false);
    await reader.cancel();
    await expect(get('/idle')).rejects.toThrow();
    await until(() => signal.aborted);
  });

  test('purges after a write, even one that then fails', async () => {
    let count = 0;
    const routes = `
  read: { path: /count, cache: 1h, run: read }
  write: { path: /count, methods: [POST], run: write }`;
    const write = ({ fail }) => {
      count++;
      fail(409, 'Half done.');
    };
    const { get, post } = await withFunctions(routes, { read: () => count, write });
    await get('/count');
    count = 10;
    expect((await get('/count')).json).toBe(0);
    expect((await post('/count')).status).toBe(409);
    expect((await get('/count')).json).toBe(11);
  });

  test('is limited, counted and reached in process like any route', async () => {
    const routes = '\n  one: { path: /one, rateLimit: { limit: 1/1m, by: route }, run: one }';
    const { gateway, get } = await withFunctions(routes, { one: () => ({ ok: true }) });
    expect(await gateway.client().get('/api/one')).toEqual({ ok: true });
    expect((await get('/one')).status).toBe(429);
  });

  test("logs with the request's id, and with secrets masked at any depth", async () => {
    const one = ({ log }) => log.warn({ deep: { key: API_KEY, id: 1n } }, `using ${API_KEY}`);
    const { get, logs } = await withFunctions(RUN, { one });
    await get('/one', { 'x-request-id': 'r1' });
    const line = logs.find((each) => each.function === 'one');
    expect(line).toMatchObject({ level: 'warn', requestId: 'r1', route: 'one', data: { deep: { id: '1' } } });
    expect(JSON.stringify(line)).not.toContain(API_KEY);
  });
});

describe('in place of JSONata', () => {
  test.each([
    [true, 200],
    [Promise.resolve(true), 200],
    [1, 403],
    ['true', 403],
    [Promise.resolve(false), 403],
    [undefined, 403],
  ])("a route's require that gives %s is a %i", async (result, status) => {
    const routes = '\n  one: { path: /one, require: { run: allowed }, proxy: { upstream: api } }';
    const { get, calls } = await withFunctions(routes, { allowed: () => result });
    expect((await get('/one')).status).toBe(status);
    expect(calls).toHaveLength(status === 200 ? 1 : 0);
  });

  test("a proxy's shape gets the reply, with whole long numbers as bigint, and the request's body", async () => {
    const routes = `
  one: { path: /one, methods: [POST], body: { schema: {} }, proxy: { upstream: api }, shape: { run: shape } }`;
    const json = '{"id":12345678901234567890,"round":1e400,"part":0.12345678901234567890123,"vast":1e4096}';
    const answer = (_, res) => res.setHeader('content-type', 'application/json').end(json);
    const shape = async ({ reply, body }) => [
      reply.id + 1n,
      Object.values(reply).map((each) => typeof each),
      body,
    ];
    const { post } = await withFunctions(routes, { shape }, { answer });
    expect((await post('/one', { a: 1 })).text).toBe(
      '[12345678901234567891,["bigint","bigint","number","number"],{"a":1}]',
    );
  });

  test("a step's when, require and failWhen pass only on true", async () => {
    const routes = `
  one:
    path: /one
    compose:
      a: { upstream: api, path: /a }
      b: { upstream: api, path: /b, needs: a, when: { run: wanted }, require: { run: found }, failWhen: { run: bad } }
    shape: steps.b.url`;
    const functions = {
      wanted: async ({ query, steps }) => (query.skip ? 1 : steps.a.url === '/v1/a'),
      found: async ({ query, reply }) => (query.hide ? 1 : reply.url === '/v1/b'),
      bad: async ({ query }) => (query.bad ? true : 1),
    };
    const { get } = await withFunctions(routes, functions);
    expect((await get('/one')).json).toBe('/v1/b');
    expect((await get('/one?skip=1')).json).toBe(null);
    expect((await get('/one?hide=1')).status).toBe(404);
    expect((await get('/one?bad=1')).status).toBe(502);
  });

  test('a Response is refused', async () => {
    const routes = '\n  one: { path: /one, proxy: { upstream: api }, shape: { run: shape } }';
    const { get } = await withFunctions(routes, { shape: () => Response.json({}) });
    expect((await get('/one')).status).toBe(500);
  });
});

describe('a run step', () => {
  test('sees the steps that it needs, and feeds placeholders and the next function', async () => {
    const routes = `
  one:
    path: /one
    compose:
      other: { upstream: api, path: /other }
      offset: { run: offset }
      page: { upstream: api, path: "/from/\${steps.offset.from}" }
      seen: { run: seen, needs: [page, offset] }
    shape: steps.seen`;
    const functions = {
      offset: ({ query }) => ({ from: BigInt(query.page) * 10n ** 20n }),
      seen: ({ steps }) => [Object.keys(steps), steps.page.url, typeof steps.offset.from],
    };
    const { get } = await withFunctions(routes, functions);
    expect((await get('/one?page=3')).json).toEqual([
      ['page', 'offset'],
      '/v1/from/300000000000000000000',
      'number',
    ]);
    expect((await get('/one?page=12345678901234567')).json[2]).toBe('bigint');
  });

  test('takes when, require and optional', async () => {
    const routes = `
  one:
    path: /one
    compose:
      skipped: { run: throws, when: "false" }
      broken: { run: throws, optional: true }
      checked: { run: asked, require: ok = "yes", forbidden: Not yours. }`;
    const functions = { throws: () => JSON.parse('{'), asked: ({ query }) => query };
    const { get, logs } = await withFunctions(routes, functions);
    const reply = await get('/one?ok=yes');
    expect(reply.json).toEqual({ skipped: null, broken: null, checked: { ok: 'yes' } });
    expect(reply.headers['x-postern-partial']).toBe('broken');
    expect(logs.find(({ step }) => step === 'broken').cause).toContain('The function "throws" failed');
    expect((await get('/one?ok=no')).json).toMatchObject({ status: 403, detail: 'Not yours.' });
  });

  test('waits for the checks, since it may write', async () => {
    const routes = `
  one:
    path: /one
    methods: [POST]
    compose:
      save: { run: save }
      owner: { upstream: api, path: /owner, require: isOwner }`;
    let saves = 0;
    const answer = (_, res) => sendJson(res, { isOwner: false });
    const { post } = await withFunctions(routes, { save: () => ++saves }, { answer });
    expect((await post('/one')).status).toBe(404);
    expect(saves).toBe(0);
  });

  test.each([
    ['', 2],
    [', readOnly: true', 1],
  ])('with "%s" leaves the read made %i times around a POST', async (key, reads) => {
    const routes = `
  read: { path: /one, cache: 1h, run: read }
  write: { path: /one, methods: [POST], compose: { a: { run: search${key} } } }`;
    let count = 0;
    const search = ({ upstream }) => upstream('api').post('/search');
    const { get, post } = await withFunctions(routes, { read: () => ++count, search });
    await get('/one');
    await post('/one');
    expect((await get('/one')).json).toBe(reads);
  });

  test('has its signal end when another step fails the route', async () => {
    const routes = '\n  one: { path: /one, compose: { slow: { run: slow }, bad: { run: bad } } }';
    const started = barrier();
    let signal;
    const slow = (input) => {
      signal = input.signal;
      started.open();
      return never();
    };
    const bad = ({ fail }) => started.opened.then(() => fail(409, 'No.'));
    const { get } = await withFunctions(routes, { slow, bad });
    expect((await get('/one')).status).toBe(409);
    await until(() => signal.aborted);
  });

  test.each([
    ['{ run: one, upstream: api }', '"run" and "upstream" cannot be used together'],
    ['{ run: one, forEach: "${query.a}" }', '"run" and "forEach" cannot be used together'],
    ['{ run: one, cache: upstream }', 'no headers to follow'],
    ['{ run: "one()" }', 'expected the name of an exported function'],
    ['{ run: one, when: { ran: one } }', 'expected { run: name }, or JSONata'],
    ['{ run: toString }', 'no function named "toString" is exported'],
    ['{ needs: [] }', '"upstream" is missing'],
  ])('written as %s fails the load', async (step, message) => {
    const loading = withFunctions(`\n  one: { path: /one, compose: { a: ${step} } }`, { one() {} });
    await expect(loading).rejects.toThrow(message);
  });
});
