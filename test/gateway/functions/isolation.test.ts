import { describe, expect, test } from 'vitest';
import { advanceClock, forThisTest } from '../../support/fixture.ts';
import { barrier, sendJson, startUpstream, until } from '../../support/http.ts';
import { hasRedis, startRedis } from '../../support/redis.ts';
import { token, withFiles, withFunctions } from './support.ts';

const VARY = 'cache: { ttl: 1h, vary: [x-theme] }';
const ANN = { 'x-theme': 'dark', 'x-name': 'ann', cookie: 'id=ann' };

describe('where its result is cached, a function reads only the headers in the key', () => {
  test.each([
    ['a handler', `${VARY}, run: look`],
    ['a shape', `${VARY}, proxy: { upstream: api }, shape: { run: look }`],
    ['a step of a cached route', `${VARY}, compose: { a: { run: look } }`],
    ['a cached step', `compose: { a: { run: look, ${VARY} } }`],
    ['a cached step of a cached route', `cache: 1h, compose: { a: { run: look, ${VARY} } }`],
    ['a when', `${VARY}, compose: { a: { upstream: api, when: { run: look } } }`],
    ["a step's require", `${VARY}, compose: { a: { upstream: api, require: { run: look } } }`],
    ["a cached step's failWhen", `compose: { a: { upstream: api, ${VARY}, failWhen: { run: look } } }`],
  ])('as %s', async (_, keys) => {
    const seen = [];
    const look = ({ headers, address }) => seen.push([Object.fromEntries(headers), address]) > 0;
    const { get } = await withFunctions(`\n  one: { path: /one, ${keys} }`, { look });
    await get('/one', ANN);
    await get('/one', { ...ANN, 'x-theme': 'light' });
    expect(seen).toEqual([
      [{ 'x-theme': 'dark' }, undefined],
      [{ 'x-theme': 'light' }, undefined],
    ]);
  });

  test('and cannot have an upstream echo the others', async () => {
    const look = async ({ upstream }) => (await upstream('own').get('/echo')).headers;
    const routes = `\n  one: { path: /one, ${VARY}, run: look }\n  two: { path: /two, run: look }`;
    const { get } = await withFunctions(routes, { look });
    const sent = { ...ANN, host: 'ann.example', 'accept-language': 'fr' };
    const cached = await get('/one', sent);
    expect(cached.json['x-theme']).toBe('dark');
    expect(cached.text).not.toMatch(/ann|"fr"|x-forwarded/);
    expect((await get('/two', sent)).json).toMatchObject({ ...ANN, 'x-forwarded-for': '127.0.0.1' });
  });

  test('but a guard, and a write, read them all', async () => {
    const routes =
      '\n  one: { path: /one, methods: [GET, POST], cache: 1h, require: { run: isAnn }, run: name }';
    const name = ({ headers }) => headers.get('x-name');
    const { get, post } = await withFunctions(routes, { name, isAnn: (input) => name(input) === 'ann' });
    expect((await get('/one', ANN)).json).toBe(null);
    expect((await get('/one')).status).toBe(403);
    expect((await post('/one', {}, ANN)).json).toBe('ann');
  });
});

test("a cached step's key holds all else that it can read", async () => {
  const routes = `
  one:
    path: /one/[id]
    methods: [POST]
    auth: users
    body: { schema: {} }
    compose: { tag: { run: tag, readOnly: true }, runs: { run: count, needs: tag, cache: 1h } }
    shape: steps.runs`;
  let runs = 0;
  const { post } = await withFunctions(routes, {
    count: () => ++runs,
    tag: ({ headers }) => headers.get('x-tag'),
  });
  const ask = async ({ path = '/one/1', body = 1, user = 'ann', tag = 'a' } = {}) =>
    (await post(path, body, { authorization: `Bearer ${token(user)}`, 'x-tag': tag })).json;
  const changes = [
    {},
    { path: '/one/2' },
    { path: '/one/1?q=1' },
    { body: 2 },
    { user: 'bob' },
    { tag: 'b' },
    {},
  ];
  const results = [];
  for (const change of changes) results.push(await ask(change));
  expect(results).toEqual([1, 2, 3, 4, 5, 6, 1]);
});

test("a cached step's failWhen does not fail another caller with the first one's message", async () => {
  const routes = `
  one:
    path: /one
    require: { run: count }
    compose: { a: { upstream: api, path: /same, cache: 1h, failWhen: { run: refuseAnn } } }`;
  let arrived = 0;
  const functions = {
    count: () => ++arrived > 0,
    refuseAnn: ({ query, fail }) => query.name === 'ann' && fail(403, 'Not for ann.'),
  };
  const answer = (_, res) => until(() => arrived === 2).then(() => setImmediate(sendJson, res, 1));
  const { get, calls } = await withFunctions(routes, functions, { answer });
  const ann = get('/one?name=ann');
  await until(() => calls.length === 1);
  expect((await get('/one?name=bob')).json).toEqual({ a: 1 });
  expect((await ann).json.detail).toBe('Not for ann.');
});

test('a cached Response that sets a cookie goes to no other caller', async () => {
  let guests = 0;
  const one = () => Response.json(++guests, { headers: { 'set-cookie': `guest=${guests}` } });
  const { get } = await withFunctions('\n  one: { path: /one, cache: 1h, run: one }', { one });
  const replies = [...(await Promise.all([get('/one'), get('/one')])), await get('/one')];
  expect(replies.map(({ json }) => json).sort()).toEqual([1, 2, 3]);
  for (const { json, headers } of replies) expect(headers['set-cookie']).toEqual([`guest=${json}`]);
});

describe('a function cannot change a shared value', () => {
  const answer = (_, res) => sendJson(res, { list: [1], inner: { a: 1 } });
  const spoil = (value) => {
    value.list.push(2);
    value.inner.a++;
    return true;
  };

  test("such as a cached step's, from a test, a step or the shape", async () => {
    const routes = `
  one:
    path: /one
    compose:
      a: { upstream: api, cache: 1h, require: { run: spoilReply } }
      b: { run: spoilStep, needs: a }
    shape: { run: shape }`;
    const functions = {
      spoilReply: ({ reply }) => spoil(reply),
      spoilStep: ({ steps }) => spoil(steps.a),
      shape: ({ steps }) => spoil(steps.a) && steps.a,
    };
    const { get, calls } = await withFunctions(routes, functions, { answer });
    for (const _ of [1, 2]) expect((await get('/one')).json).toEqual({ list: [1, 2], inner: { a: 2 } });
    expect(calls).toHaveLength(1);
  });

  test("such as the request's, or the claims that the next request gets too", async () => {
    const routes = `
  one:
    path: /one/[id]
    methods: [POST]
    auth: users
    body: { schema: {} }
    require: { run: change }
    compose: { a: { upstream: api } }
    shape: '[params.id, query.q, body.inner.a, user.sub]'`;
    const change = ({ params, query, body, user }) => {
      params.id = query.q = user.sub = 'changed';
      return spoil(body);
    };
    const { post } = await withFunctions(routes, { change });
    const reply = await post(
      '/one/1?q=2',
      { list: [], inner: { a: 3 } },
      { authorization: `Bearer ${token('ann')}` },
    );
    expect(reply.json).toEqual(['1', '2', 3, 'ann']);
  });

  test('such as a constant that another function returned', async () => {
    const constant = { list: [1], inner: { a: 1 } };
    const routes = '\n  one: { path: /one, compose: { a: { run: give } }, shape: { run: shape } }';
    const { get } = await withFunctions(routes, {
      give: () => constant,
      shape: ({ steps }) => spoil(steps.a),
    });
    expect((await get('/one')).json).toBe(true);
    expect(constant).toEqual({ list: [1], inner: { a: 1 } });
  });

  test('such as what a refresh in the background has yet to read', async () => {
    const routes = `
  one:
    path: /one
    compose:
      a: { upstream: api }
      b: { run: late, needs: a, cache: { ttl: 1m, staleWhileRevalidate: 1h } }
    shape: { run: shape }`;
    const shaped = barrier();
    const seen = [];
    const late = async (input) => {
      if (seen.length > 0) await shaped.opened;
      seen.push(input.steps.a.list);
    };
    const { get } = await withFunctions(routes, { late, shape: ({ steps }) => spoil(steps.a) }, { answer });
    await get('/one');
    advanceClock(120_000);
    await get('/one');
    shaped.open();
    await until(() => seen.length === 2);
    expect(seen).toEqual([[1], [1]]);
  });

  test('and a field named __proto__ stays a field of its copy', async () => {
    const routes = '\n  one: { path: /one, methods: [POST], body: { schema: {} }, run: one }';
    const { post } = await withFunctions(routes, { one: ({ body }) => [body.isAdmin ?? null, body] });
    const reply = await post('/one', JSON.parse('{"__proto__":{"isAdmin":true}}'));
    expect(reply.text).toBe('[null,{"__proto__":{"isAdmin":true}}]');
  });
});

describe('a cached result is not served by other code', () => {
  const ROUTES = `
  route: { path: /route, cache: 1h, run: word }
  step: { path: /step, compose: { a: { run: word, cache: 1h } }, shape: steps.a }`;
  const filesWith = (word) => ({
    'functions.ts': "import { WORD } from './word.ts';\nexport const word = () => [WORD, Math.random()];",
    'word.ts': `export const WORD = '${word}';`,
  });
  const both = async (node) => [(await node.get('/route')).json, (await node.get('/step')).json];
  const words = (results) => results.map(([word]) => word);

  test('after an imported file is saved, though it outlives a reload of the same code', async () => {
    const node = await withFiles(ROUTES, filesWith('old'));
    const first = await both(node);
    node.save('word.ts', filesWith('old')['word.ts']);
    expect(await node.gateway.reloadAll()).toBe(true);
    expect(await both(node)).toEqual(first);
    node.save('word.ts', filesWith('new')['word.ts']);
    expect(await node.gateway.reloadAll()).toBe(true);
    expect(words(await both(node))).toEqual(['new', 'new']);
  });

  test('when the old code finishes after a reload', async () => {
    const gate = barrier();
    const origin = await forThisTest(startUpstream((_, res) => gate.opened.then(() => res.end())));
    const slow = `export const word = () => fetch('${origin.url}').then(() => ['old']);`;
    const node = await withFiles(ROUTES, { 'functions.ts': slow });
    const old = Promise.all([node.get('/route'), node.get('/step')]);
    await until(() => origin.requests.length === 2);
    node.save('functions.ts', "export const word = () => ['new'];");
    expect(await node.gateway.reloadAll()).toBe(true);
    expect(words(await both(node))).toEqual(['new', 'new']);
    gate.open();
    expect(words((await old).map(({ json }) => json))).toEqual(['old', 'old']);
    expect(words(await both(node))).toEqual(['new', 'new']);
  });

  test.skipIf(!hasRedis)('on another node, though the same code in another folder shares it', async () => {
    const redis = await forThisTest(startRedis());
    const start = (word) => withFiles(ROUTES, filesWith(word), { env: { REDIS_URL: redis.url } });
    const [one, same, other] = [await start('old'), await start('old'), await start('new')];
    const first = await both(one);
    expect(await both(same)).toEqual(first);
    expect(words(await both(other))).toEqual(['new', 'new']);
  });

  test.skipIf(!hasRedis)('of a host, unless both give the same functionsVersion', async () => {
    const redis = await forThisTest(startRedis());
    const env = { REDIS_URL: redis.url, ORIGIN: 'http://127.0.0.1:9' };
    let runs = 0;
    const ask = async (functionsVersion) => {
      const node = await withFunctions(ROUTES, { word: () => ++runs }, { env, functionsVersion });
      return (await node.get('/route')).json;
    };
    expect([await ask('a'), await ask('a'), await ask('b'), await ask(), await ask()]).toEqual([
      1, 1, 2, 3, 4,
    ]);
  });
});
