import { spawnSync } from 'node:child_process';
import { describe, expect, test } from 'vitest';
import { ADMIN_TOKEN, SIGNING_KEY, startGateway, token } from '../../support/gateway.ts';
import { until } from '../../support/http.ts';
import { forThisTest, sample, startEcho } from '../../support/ops.ts';
import { hasRedis, startRedis } from '../../support/redis.ts';
import { findTool } from '../../support/tools.ts';

const PROMTOOL = findTool(['promtool'], 'apt-get install prometheus');
const API_KEY = 'the-key-of-a-partner-0123456789abcdef';
const UPSTREAM_KEY = 'the-key-for-an-upstream-0123456789';
const TRACE = '00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01';

const ROUTES = `
version: 1
upstreams:
  own: { url: "\${ECHO}", transparent: true }
  third: { url: "\${ECHO}", budget: [10/1m, 100/1d], query: { appid: "\${UPSTREAM_KEY}" } }
  shaky: { url: "\${ECHO}", breaker: { failures: 2, cooldown: 1h } }
auth:
  partners: { apiKey: { header: x-api-key, keys: { acme: "\${API_KEY}" } } }
routes:
  own: { path: "/own/[[...rest]]", proxy: { upstream: own } }
  item: { path: "/item/[id]", cache: 1h, rateLimit: 3/1h, proxy: { upstream: third, path: /item } }
  shaky: { path: /shaky, proxy: { upstream: shaky, path: /fail } }
  slow: { path: /slow, timeout: 250ms, proxy: { upstream: third, path: /held } }
  private: { path: /private, auth: partners, signed: true, proxy: { upstream: third, path: /private } }
`;

async function setUp(env = {}) {
  const echo = await forThisTest(startEcho());
  const settings = { ECHO: echo.url, API_KEY, UPSTREAM_KEY, ...env };
  const running = await forThisTest(startGateway(ROUTES, { env: settings }));
  const logged = (id) => until(() => running.logs().find(({ requestId }) => requestId === id));
  return { ...running, echo, logged };
}

async function metricsAfterTraffic() {
  const { request, admin, gateway } = await setUp();
  const paths = ['item/a1', 'item/a1', 'item/b2', 'item/c3', 'shaky', 'shaky', 'shaky', 'private', 'nowhere'];
  for (const path of paths) await request(`/api/${path}`);
  gateway.reload();
  return admin('metrics');
}

describe('metrics', () => {
  test('count by route and upstream, and never by path', async () => {
    const { text, headers } = await metricsAfterTraffic();
    const expected = {
      'postern_requests_total{route="item",status="200"}': 3,
      'postern_requests_total{route="item",status="429"}': 1,
      'postern_requests_total{route="(unmatched)",status="404"}': 1,
      'postern_request_duration_seconds_count{route="item"}': 4,
      'postern_request_duration_seconds_bucket{route="item",le="+Inf"}': 4,
      'postern_cache_results_total{route="item",result="hit"}': 1,
      'postern_cache_results_total{route="item",result="miss"}': 2,
      'postern_refusals_total{route="item",code="rate_limited"}': 1,
      'postern_refusals_total{route="shaky",code="circuit_open"}': 1,
      'postern_refusals_total{route="private",code="unauthenticated"}': 1,
      'postern_upstream_duration_seconds_count{upstream="third"}': 2,
      'postern_upstream_errors_total{upstream="shaky",cause="500"}': 2,
      'postern_breaker_state{upstream="shaky",state="open"}': 1,
      'postern_breaker_state{upstream="shaky",state="closed"}': 0,
      'postern_budget_remaining{upstream="third",window="60s"}': 8,
      'postern_budget_remaining{upstream="third",window="86400s"}': 98,
      'postern_reloads_total{result="ok"}': 1,
      postern_redis_up: undefined,
    };
    expect(Object.fromEntries(Object.keys(expected).map((name) => [name, sample(text, name)]))).toEqual(
      expected,
    );
    expect(sample(text, 'postern_request_duration_seconds_sum{route="item"}')).toBeGreaterThan(0);
    expect(text).not.toMatch(/a1|nowhere/);
    expect(headers['content-type']).toContain('version=0.0.4');
  });

  test.skipIf(!PROMTOOL)('pass promtool, before any traffic and after', async () => {
    for (const { text } of [await (await setUp()).admin('metrics'), await metricsAfterTraffic()]) {
      expect(text).toContain('# TYPE postern_requests_total counter');
      const verdict = spawnSync(PROMTOOL, ['check', 'metrics'], { input: text, encoding: 'utf8' });
      expect(verdict).toMatchObject({ status: 0, stdout: '', stderr: '' });
    }
  });
});

describe('tracing', () => {
  test('a well-formed request id reaches the upstream, the reply, an error and the log', async () => {
    const { request, echo, logged } = await setUp();
    const headers = { 'x-request-id': 'lb-1:42' };
    expect((await request('/api/own', { headers })).headers).toMatchObject(headers);
    expect(echo.requests[0].headers).toMatchObject(headers);
    expect((await logged('lb-1:42')).route).toBe('own');
    expect((await request('/api/nowhere', { headers })).json.requestId).toBe('lb-1:42');
  });

  test('any other is replaced, and a cached reply carries the id of the request that it answers', async () => {
    const { request, echo } = await setUp();
    for (const sent of ['two words', '"quoted"', 'x'.repeat(129), '']) {
      const id = (await request('/api/own', { headers: { 'x-request-id': sent } })).headers['x-request-id'];
      expect(id).toMatch(/^[0-9a-f-]{36}$/);
      expect(echo.requests.at(-1).headers['x-request-id']).toBe(id);
    }
    for (const id of ['first', 'second']) {
      const headers = { 'x-request-id': id };
      expect((await request('/api/item/1', { headers })).headers).toMatchObject(headers);
    }
  });

  test('traceparent goes to transparent upstreams only, and only when well formed', async () => {
    const { request, echo } = await setUp();
    const send = (path, traceparent) => request(path, { headers: { traceparent, tracestate: 'a=1' } });
    await send('/api/own', TRACE);
    await send('/api/item/1', TRACE);
    await send('/api/own', TRACE.slice(1));
    await send('/api/own', `00-${'0'.repeat(32)}-00f067aa0ba902b7-01`);
    const none = [undefined, undefined];
    const seen = echo.requests.map(({ headers }) => [headers.traceparent, headers.tracestate]);
    expect(seen).toEqual([[TRACE, 'a=1'], none, none, none]);
  });
});

describe('the log', () => {
  test('has one line for each request', async () => {
    const { request, logs, logged } = await setUp();
    await request('/api/item/7?q=1');
    const requestId = (await request('/api/item/7?q=1')).headers['x-request-id'];
    expect(await logged(requestId)).toEqual({
      level: 'info',
      time: expect.any(Number),
      msg: 'request',
      requestId,
      method: 'GET',
      path: '/api/item/7',
      route: 'item',
      status: 200,
      durationMs: expect.any(Number),
      cache: 'hit',
      address: '127.0.0.1',
    });
    expect(logs().filter(({ msg }) => msg === 'request')).toHaveLength(2);
  });

  test('holds no token or key, whether a request passes, is refused or fails', async () => {
    const { request, admin, echo, output, logged } = await setUp({ LOG_LEVEL: 'trace' });
    const signed = token('private');
    const headers = { 'x-api-key': API_KEY, cookie: 'session=a-session-cookie' };
    const replies = [
      await request(`/api/private?token=${signed}`, { headers }),
      await request(`/api/private?token=${signed}x`, { headers }),
      await request(`/api/private?token=${signed}`, { headers: { 'x-api-key': `${API_KEY}x` } }),
      await request(`/api/nowhere?token=${signed}`),
      await request('/api/slow'),
      await admin('sign', { route: 'private' }),
      await echo.close().then(() => request('/api/item/1')),
    ];
    expect(replies.map(({ status }) => status)).toEqual([200, 403, 401, 404, 504, 200, 502]);
    await logged(replies.at(-1).headers['x-request-id']);
    for (const secret of [signed, API_KEY, UPSTREAM_KEY, ADMIN_TOKEN, SIGNING_KEY, 'a-session-cookie']) {
      expect(output()).not.toContain(secret);
    }
  });

  test("at warn, keeps only the gateway's own 5xx", async () => {
    const { request, logs, logged } = await setUp({ LOG_LEVEL: 'warn' });
    await request('/api/own');
    await request('/api/nowhere');
    const line = await logged((await request('/api/slow')).headers['x-request-id']);
    expect(line).toMatchObject({ level: 'warn', code: 'upstream_timeout' });
    expect(logs().filter(({ msg }) => msg === 'request')).toEqual([line]);
  });
});

test.skipIf(!hasRedis)('health and metrics follow Redis away and back', async () => {
  const redis = await forThisTest(startRedis());
  const { request, admin } = await setUp({ REDIS_URL: redis.url });
  const reaches = (status, up) =>
    until(async () => {
      const health = await request('/api/health');
      expect(health.status).toBe(200);
      return (
        health.json.status === status && sample((await admin('metrics')).text, 'postern_redis_up') === up
      );
    });
  await reaches('ok', 1);
  await redis.stop();
  await reaches('degraded', 0);
  expect((await request('/api/item/1')).status).toBe(200);
  expect((await admin('purge', { all: true })).json).toMatchObject({
    status: 503,
    code: 'store_unavailable',
  });
  await redis.start();
  await reaches('ok', 1);
});
