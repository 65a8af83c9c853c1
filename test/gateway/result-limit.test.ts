import { expect, test } from 'vitest';
import { scenario } from '../support/fixture.ts';
import { sendJson } from '../support/http.ts';
import { withFunctions } from './functions/support.ts';

const routes = (route, limits) => `
limits: { expressionTime: 60s, ${limits} }
upstreams:
  api: { url: "\${ORIGIN}" }
routes:
  page: ${JSON.stringify({ path: '/page', ...route })}`;

const TOO_LARGE = { status: 502, code: 'upstream_failed', detail: expect.stringContaining('too large') };

test.each([
  [
    'body.items.{"id":$,"note":$$.body.note}',
    { items: Array.from({ length: 20_000 }, (_, id) => id), note: 'n'.repeat(200_000) },
  ],
  ['$substring($join(body.a, body.s), 0, 80)', { a: Array(2001).fill(''), s: 's'.repeat(100_000) }],
])('the shape %s gets 502 under the default limit', async (shape, reply) => {
  const { get } = await scenario(routes({ proxy: { upstream: 'api' }, shape }, ''), (_, res) =>
    sendJson(res, reply),
  );
  expect((await get('/page')).json).toMatchObject(TOO_LARGE);
});

test.each([
  ['proxy', { proxy: { upstream: 'api' }, shape: 'body & query.more' }],
  ['composition', { compose: { text: { upstream: 'api' } }, shape: 'steps.text & query.more' }],
])('the shape of a %s may fill limits.result', async (_, route) => {
  const { get } = await scenario(routes(route, 'result: 1kb'), (_, res) => sendJson(res, 'a'.repeat(1022)));
  expect((await get('/page')).json).toBe('a'.repeat(1022));
  expect((await get('/page?more=b')).json).toMatchObject(TOO_LARGE);
});

test("a step's body that placeholders have made too large is not sent", async () => {
  const body = ['${steps.first}', '${steps.first}', '${query.more}'];
  const compose = { first: { upstream: 'api' }, second: { upstream: 'api', method: 'POST', body } };
  const posted = [];
  const { get } = await scenario(routes({ compose }, 'result: 1kb'), (req, res) => {
    if (req.method === 'POST') posted.push(req.headers['content-length']);
    sendJson(res, 'a'.repeat(506));
  });
  expect((await get('/page?more=bb')).status).toBe(200);
  expect((await get('/page?more=bbb')).json).toMatchObject(TOO_LARGE);
  expect(posted).toEqual(['1024']);
});

test('without a shape, a forEach that repeats one cached reply is held to limits.result', async () => {
  const each = { upstream: 'api', forEach: '${query.id}', path: '/${item}', cache: '1m' };
  const value = ['a'.repeat(400)];
  const { get } = await scenario(routes({ compose: { each } }, 'result: 1kb'), (_, res) =>
    sendJson(res, value),
  );
  expect((await get('/page')).json).toEqual({ each: [] });
  expect((await get('/page?id=1')).json).toEqual({ each: [value] });
  expect((await get('/page?id=1&id=1')).json).toEqual({ each: [value, value] });
  expect((await get('/page?id=1&id=1&id=1')).json).toMatchObject(TOO_LARGE);
});

test.each([{ form: { all: '${steps.each}' } }, { headers: { 'x-all': 'of ${steps.each.text}' } }])(
  'so is what a placeholder makes of it, in %j',
  async (keys) => {
    const each = { upstream: 'api', forEach: '${query.id}', path: '/${item}', cache: '1m' };
    const compose = { each, next: { upstream: 'api', path: '/next', ...keys } };
    const { get, origin } = await scenario(routes({ compose, shape: '1' }, 'result: 1kb'), (_, res) =>
      sendJson(res, { text: 'a'.repeat(400) }),
    );
    expect((await get('/page?id=1&id=1')).status).toBe(200);
    expect((await get('/page?id=1&id=1&id=1')).json).toMatchObject(TOO_LARGE);
    expect(origin.hits('/next')).toBe(1);
  },
);

test('and so are the copies that a function gets of it', async () => {
  const each = { upstream: 'api', forEach: '${query.id}', path: '/${item}', cache: '1m' };
  const { get } = await withFunctions(
    ` { page: ${JSON.stringify({ path: '/page', compose: { each }, shape: { run: 'count' } })} }`,
    { count: ({ steps }) => steps.each.length },
    { top: 'limits: { result: 1kb }', answer: (_, res) => sendJson(res, 'a'.repeat(400)) },
  );
  expect((await get('/page?id=1&id=1')).json).toBe(2);
  expect((await get('/page?id=1&id=1&id=1')).json).toMatchObject(TOO_LARGE);
});

test.each(['${steps.each.ids}', '${steps.each.ids.absent}'])(
  'the placeholder %s reads no more than 5,000,000 items',
  async (forEach) => {
    const each = { upstream: 'api', forEach: '${query.id}', path: '/${item}', cache: '1m', maxItems: 51 };
    const compose = { each, next: { upstream: 'api', path: '/next', forEach } };
    const { get } = await scenario(routes({ compose, shape: '1' }, ''), (_, res) =>
      sendJson(res, { ids: Array(99_999).fill(1) }),
    );
    const replyTo = async (count) => (await get(`/page?${Array(count).fill('id=1').join('&')}`)).text;
    expect(await replyTo(50)).not.toContain('reads too many items');
    expect(await replyTo(51)).toContain('reads too many items');
  },
);
