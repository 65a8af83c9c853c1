import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { advanceClock, scenario, tally, times } from '../support/fixture.ts';
import { barrier, open, readAll, sendJson, until } from '../support/http.ts';

const ROUTES = `
limits: { bufferedReplies: 1mb }
upstreams:
  api: { url: "\${ORIGIN}", breaker: { failures: 1, cooldown: 1h } }
routes:
  shaped: { path: "/shaped/[...rest]", proxy: { upstream: api }, shape: $length(body) }
  stored: { path: "/stored/[...rest]", proxy: { upstream: api }, shape: $length(body), cache: 1h }
  plain: { path: "/plain/[...rest]", proxy: { upstream: api } }
  holder:
    path: /holder
    compose:
      large: { upstream: api, path: /whole/600 }
      gate: { upstream: api, path: "/gate/\${steps.large.none:-x}" }
    shape: $length(steps.large)
  sharer:
    path: /sharer
    compose:
      large: { upstream: api, path: /whole/600, cache: 1h }
      gate: { upstream: api, path: "/gate/\${steps.large.none:-x}" }
    shape: $length(steps.large)
  refreshed:
    path: /refreshed
    compose:
      large: { upstream: api, path: /stalls-later/600, cache: { ttl: 1m, staleWhileRevalidate: 1h } }
    shape: $length(steps.large)
  each:
    path: /each/[count]
    compose:
      ids: { upstream: api, path: "/ids/\${params.count}" }
      items: { upstream: api, path: /whole/300, forEach: "\${steps.ids}" }
    shape: $count(steps.items)
  padded: { path: /padded, methods: [GET, POST], proxy: { upstream: api, path: /whole/1 }, shape: '$pad("", 9e6, body)' }
  joined: { path: /joined, compose: { a: { upstream: api, path: /whole/1 } }, shape: '$pad("", 9e6, steps.a)' }
  optional:
    path: /optional
    compose:
      huge: { upstream: api, path: /chunked/2000, optional: true }
      after: { upstream: api, path: "/whole/\${steps.huge.none:-900}" }
    shape: $length(steps.after)
`;

/** The upstream answers `/<how>/<kilobytes>` with one JSON string. */
async function start() {
  const gate = barrier();
  const started = await scenario(ROUTES, async (req, res) => {
    const [, how, amount] = req.url.split('/');
    if (how === 'gate') return gate.opened.then(() => sendJson(res, 1));
    if (how === 'ids') return sendJson(res, Array(Number(amount)).fill(1));
    // Its first reply is small, or the caller who still holds that one would leave no room for the refresh.
    if (how === 'stalls-later' && started.origin.hits('/stalls-later') === 1) return sendJson(res, 'x');
    const body = Buffer.from(JSON.stringify('x'.repeat(amount * 1000)));
    res.setHeader('content-type', 'application/json');
    if (how === 'gzip') return res.setHeader('content-encoding', 'gzip').end(gzipSync(body));
    if (how === 'whole') return res.end(body);
    if (how === 'invalid') return res.end(body.subarray(1));
    if (how === 'stalls-later') res.setHeader('content-length', body.length);
    res.write(body.subarray(0, -1));
    if (how === 'stalls-later') await gate.opened;
    res.end('"');
  });
  const status = async (path) => (await started.get(path)).status;
  return {
    ...started,
    gate,
    status,
    isAllGivenBack: async () => (await status('/shaped/whole/990')) === 200,
  };
}

test.each(['whole', 'chunked', 'gzip'])(
  'a %s reply that finds no room gets 503, until there is room',
  async (how) => {
    const { get, status, origin, gate } = await start();
    const holder = get('/holder');
    await until(() => origin.hits('/gate') === 1);

    const refused = await get(`/stored/${how}/600`);
    expect(refused.json).toMatchObject({ status: 503, code: 'overloaded' });
    expect(refused.json.detail).toContain('limits.bufferedReplies');
    expect(refused.headers['retry-after']).toBe('1');
    expect([await status(`/shaped/${how}/300`), await status(`/plain/${how}/2000`)]).toEqual([200, 200]);

    gate.open();
    expect((await holder).json).toBe(600_000);
    // The refusal was not cached, and did not open the breaker.
    expect((await get(`/stored/${how}/600`)).json).toBe(600_000);
  },
);

test('the replies of one forEach count together', async () => {
  const { status, isAllGivenBack } = await start();
  expect([await status('/each/3'), await status('/each/4')]).toEqual([200, 503]);
  expect(await isAllGivenBack()).toBe(true);
});

test('a cached reply counts once, however many callers hold it', async () => {
  const { get, status, origin, gate, isAllGivenBack } = await start();
  const callers = times(10, () => get('/sharer'));
  await until(() => origin.hits('/gate') === 10);
  expect(await status('/shaped/whole/600')).toBe(503);
  gate.open();
  expect(tally(await callers)).toEqual({ 200: 10 });
  expect(await isAllGivenBack()).toBe(true);
});

test('a background refresh holds its reply after its caller has been answered', async () => {
  const { origin, status, gate, isAllGivenBack } = await start();
  expect(await status('/refreshed')).toBe(200);
  advanceClock(120_000);
  expect(await status('/refreshed')).toBe(200);
  // The refresh takes its room when its headers arrive. A probe that came sooner would take that room first.
  await until(() => origin.hits('/stalls-later') === 2);
  await status('/plain/whole/1');
  await until(async () => (await status('/shaped/whole/450')) === 503);
  gate.open();
  await until(isAllGivenBack);
});

test('an optional step that finds no room is null, and leaves its room to the next', async () => {
  const { get } = await start();
  const reply = await get('/optional');
  expect([reply.json, reply.headers['x-postern-partial']]).toEqual([900_000, 'huge']);
});

test('room is given back after a reply that cannot be parsed, and after a caller leaves', async () => {
  const { status, gateway, origin, isAllGivenBack } = await start();
  expect(await status('/shaped/invalid/600')).toBe(502);
  expect(await isAllGivenBack()).toBe(true);

  const { req } = open(gateway.url, '/api/holder');
  req.end();
  await until(() => origin.hits('/gate') === 1);
  req.destroy();
  await until(isAllGivenBack);
});

test.each(['/padded', '/joined'])(
  'a result of %s holds its room until its caller has read it',
  async (path) => {
    const { status, gateway } = await start();
    const unread = async () => {
      const { req, response } = open(gateway.url, `/api${path}`);
      req.end();
      return await response;
    };
    const first = await unread();
    expect([first.statusCode, await status(path), await status('/shaped/whole/900')]).toEqual([
      200, 503, 200,
    ]);
    expect((await gateway.request('/api/padded', { method: 'POST' })).status).toBe(200);
    expect((await readAll(first)).length).toBe(9_000_002);

    const second = await until(async () => {
      const reply = await unread();
      return reply.statusCode === 200 && reply;
    });
    second.destroy();
    await until(async () => (await status(path)) === 200);
  },
);
