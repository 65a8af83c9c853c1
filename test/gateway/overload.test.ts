import { expect, test } from 'vitest';
import { scenario, tally } from '../support/fixture.ts';
import { sendJson } from '../support/http.ts';

// It never ends, so it takes the CPU for `expressionTime` on any machine, and then gives 502.
const ENDLESS = JSON.stringify('($again := function($n) { $again($n + 1) }; $again(0))');
const CALLERS = 20;

const routesWith = (busy) => `
limits: { expressionTime: 200ms }
upstreams:
  api: { url: "\${ORIGIN}" }
routes:
  busy: { path: /busy, timeout: 2s, ${busy} }
  light: { path: /light, proxy: { upstream: api }, shape: body.id }
  plain: { path: /plain, proxy: { upstream: api } }
`;
const oneStep = (keys) => `compose: { a: { upstream: api, path: /a, ${keys} } }`;

test.each([
  ["a proxy's shape", `proxy: { upstream: api }, shape: ${ENDLESS}`],
  ["a composition's shape", `${oneStep('cache: 1h')}, shape: ${ENDLESS}`],
  ["a step's test", oneStep(`require: ${ENDLESS}`)],
  ["a step's when", `compose: { z: { upstream: api }, a: { upstream: api, needs: z, when: ${ENDLESS} } }`],
  ["a shared fetch's test", oneStep(`cache: 1h, query: { n: "\${query.n}" }, failWhen: ${ENDLESS}`)],
])('a flood on %s is shed with 503, and other routes are answered meanwhile', async (_, busy) => {
  const { get } = await scenario(routesWith(busy), (_, res) => sendJson(res, { id: 7 }));
  await get('/light');

  const flood = Array.from({ length: CALLERS }, (_, n) => get(`/busy?n=${n}`));
  await Promise.race(flood);
  const others = await Promise.all(['/health', '/plain', '/light'].map((path) => get(path)));
  const replies = await Promise.all(flood);

  expect(tally(others)).toEqual({ 200: 3 });
  expect(Object.keys(tally(replies))).toEqual(['502', '503']);
  const refusal = replies.find(({ status }) => status === 503);
  expect([refusal.json.code, refusal.headers['retry-after']]).toEqual(['overloaded', '1']);
});

test("a flood on a route's require is shed with 503", async () => {
  const { get } = await scenario(routesWith(`require: ${ENDLESS}, proxy: { upstream: api }`), () => {});
  const replies = await Promise.all(Array.from({ length: CALLERS }, () => get('/busy')));
  expect(Object.keys(tally(replies))).toEqual(['403', '503']);
});
