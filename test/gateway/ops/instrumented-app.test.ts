import { beforeEach, expect, test } from 'vitest';
import { scenario } from '../../support/fixture.ts';
import { token } from '../../support/gateway.ts';
import { sendJson } from '../../support/http.ts';
import { instrumentProcess } from '../../support/instrumented.ts';

const ROUTES = `
upstreams:
  api: { url: "\${ORIGIN}/\${PATH_KEY}", transparent: true, query: { k: "\${API_KEY}" } }
  service:
    url: "\${ORIGIN}"
    credentials: { oauth: { tokenUrl: "\${ORIGIN}/token", clientId: shop, clientSecret: "\${CLIENT_SECRET}" } }
routes:
  plain: { path: /plain, proxy: { upstream: api } }
  hook: { path: "/hook/\${HOOK_TOKEN}", signed: true, proxy: { upstream: api } }
  service: { path: /service, compose: { a: { upstream: service } } }`;
const SECRETS = {
  API_KEY: 'the-key-in-the-query',
  PATH_KEY: 'the-key-in-the-path',
  HOOK_TOKEN: 'the-token-in-the-route',
  CLIENT_SECRET: 'the-secret-of-the-client',
};
const ISSUED = 'the-issued-service-token';
const TRACE = '0af7651916cd43dd8448eb211c80319c';
const traceparent = `00-${TRACE}-b7ad6b7169203331-01`;

const { exporter, provider } = instrumentProcess();
const start = (env) =>
  scenario(ROUTES, (_, res) => sendJson(res, { access_token: ISSUED }), { env: { ...SECRETS, ...env } });
const spansOf = (scope) =>
  exporter.getFinishedSpans().filter(({ instrumentationScope }) => instrumentationScope.name.endsWith(scope));

beforeEach(async () => {
  await provider.forceFlush();
  exporter.reset();
});

test("an upstream gets one traceparent, that of the gateway's span, and shutdown flushes the app's SDK", async () => {
  const { get, gateway, origin } = await start();
  await get('/plain', { traceparent, tracestate: 'a=1' });
  await gateway.shutDown();

  const [client, server] = spansOf('postern');
  const [ofApp] = spansOf('instrumentation-http');
  expect(origin.requests[0].headers).toMatchObject({
    traceparent: `00-${TRACE}-${client.spanContext().spanId}-01`,
    tracestate: 'a=1',
  });
  expect(client.parentSpanContext.spanId).toBe(server.spanContext().spanId);
  expect(server.parentSpanContext.spanId).toBe(ofApp.spanContext().spanId);
});

test("no span of any instrumentation shows a secret, and the app's own calls are still traced", async () => {
  const { get, gateway, origin } = await start();
  const signed = token('hook');
  expect((await get(`/hook/${SECRETS.HOOK_TOKEN}?token=${signed}&code=an-oauth-code&a=1`)).status).toBe(200);
  expect((await get('/service')).status).toBe(200);
  await (await fetch(`${origin.url}/of-the-app`)).text();
  await gateway.shutDown();

  const recorded = JSON.stringify(
    exporter.getFinishedSpans().map(({ name, attributes }) => [name, attributes]),
  );
  const secrets = [...Object.values(SECRETS), ISSUED, signed, 'an-oauth-code'];
  expect(secrets.filter((secret) => recorded.includes(secret))).toEqual([]);
  expect(spansOf('instrumentation-http')[0].attributes).toMatchObject({
    'url.path': '/api/hook/REDACTED',
    'url.query': 'token=REDACTED&code=REDACTED&a=1',
  });
  expect(spansOf('instrumentation-undici').map(({ attributes }) => attributes['url.path'])).toEqual([
    '/of-the-app',
  ]);
});

test.each([
  ['a request that the app ignores', '/plain?ignored', {}],
  ['a gateway whose tracing is off', '/plain', { OTEL_SDK_DISABLED: 'true' }],
])("%s passes on the caller's traceparent, or none", async (_, path, env) => {
  const { get, gateway, origin } = await start(env);
  await get(path, { traceparent });
  await get(path);
  await gateway.shutDown();
  expect(origin.requests.map(({ headers }) => headers.traceparent)).toEqual([traceparent, undefined]);
  expect(gateway.logs().filter(({ traceId }) => traceId)).toEqual([]);
  expect(spansOf('instrumentation-undici')).toEqual([]);
});
