import { describe, expect, test } from 'vitest';
import { forThisTest } from '../../support/fixture.ts';
import { sendJson, startUpstream, until } from '../../support/http.ts';
import { hasRedis, startRedis } from '../../support/redis.ts';
import { entriesIn, startNode } from './support.ts';

function routes({
  url = '"${ORIGIN}", "${SECOND}"',
  headers = 'a: x, b: y',
  query = '',
  own = '',
  upstream = '',
  proxy = '',
} = {}) {
  return `
upstreams: { api: { url: [${url}], headers: { ${headers} }, ${upstream} } }
routes:
  item: { path: /item, cache: 1h, query: { n: { type: integer, default: 1, ${query} } }, proxy: { upstream: api, ${proxy} }, ${own} }`;
}

const EDITS = [
  ['a description', { own: 'description: An item' }, 1],
  ["a parameter's description", { query: 'description: A number' }, 1],
  ['a timeout', { own: 'timeout: 3s, idleTimeout: 5s' }, 1],
  ['a rate limit', { own: 'rateLimit: 100/1m' }, 1],
  ['another method', { own: 'methods: [GET, PUT]' }, 1],
  ['a response schema', { own: 'response: { type: integer }' }, 1],
  ['the order of the targets', { url: '"${SECOND}", "${ORIGIN}"' }, 1],
  ['one target fewer', { url: '"${ORIGIN}"' }, 1],
  ['the order of the headers', { headers: 'b: y, a: x' }, 1],
  ['another upstream', { url: '"${SECOND}"' }, 2],
  ["a header's value", { headers: 'a: x, b: z' }, 2],
  ['dropHeaders', { upstream: 'dropHeaders: [server]' }, 2],
  ['credentials: false', { proxy: 'credentials: false' }, 2],
  ['a shape', { own: 'shape: body' }, 2],
];

async function upstreams() {
  let count = 0;
  const start = () => forThisTest(startUpstream((_, res) => sendJson(res, ++count)));
  return { origin: await start(), env: { SECOND: (await start()).url } };
}

test.each(EDITS)('after a reload with %s', async (_, edit, expected) => {
  const { origin, env } = await upstreams();
  const node = await startNode(routes(), origin, undefined, env);
  await node.read('/item');
  node.reload(routes(edit));
  expect(await node.read('/item')).toBe(expected);
});

describe.skipIf(!hasRedis)('with Redis', () => {
  test.each(EDITS)('on a node that starts with %s', async (_, edit, expected) => {
    const { origin, env } = await upstreams();
    const redis = await forThisTest(startRedis());
    await (await startNode(routes(), origin, redis, env)).read('/item');
    await until(() => entriesIn(redis));
    expect(await (await startNode(routes(edit), origin, redis, env)).read('/item')).toBe(expected);
  });
});
