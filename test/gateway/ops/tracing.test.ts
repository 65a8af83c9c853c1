import { writeFileSync } from 'node:fs';
import { ROOT_CONTEXT, trace } from '@opentelemetry/api';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
  TraceIdRatioBasedSampler,
} from '@opentelemetry/sdk-trace-base';
import { expect, onTestFinished, test, vi } from 'vitest';
import { forThisTest, scenario, tally, times } from '../../support/fixture.ts';
import { token } from '../../support/gateway.ts';
import { sendJson, startUpstream, until } from '../../support/http.ts';

const ROUTES = `
upstreams: { api: { url: "\${ORIGIN}/\${PATH_KEY}", retries: 1, query: { k: "\${API}" } } }
routes:
  page:
    path: /pages/[id]
    signed: true
    cache: 1m
    compose: { user: { upstream: api, path: /flaky, query: { lang: en } } }
  plain: { path: /plain, proxy: { upstream: api } }`;
const SECRETS = { API: 'sh0rt', PATH_KEY: 'a-key-in-the-path' };
const [TRACE, PARENT] = ['0af7651916cd43dd8448eb211c80319c', 'b7ad6b7169203331'];

function start(env) {
  let calls = 0;
  return scenario(
    ROUTES,
    (req, res) => sendJson(res, 1, req.url.includes('flaky') && calls++ === 0 ? 503 : 200),
    { env: { ...SECRETS, ...env } },
  );
}

/** A protobuf message's fields by number: a Buffer for those with a length, and a number for varints. */
function fieldsOf(bytes) {
  const fields = {};
  let at = 0;
  const varint = () => {
    let value = 0;
    for (let scale = 1, more = true; more; scale *= 128) {
      more = bytes[at] > 127;
      value += (bytes[at++] & 127) * scale;
    }
    return value;
  };
  while (at < bytes.length) {
    const tag = varint();
    const length = [0, 8, undefined, 0, 0, 4][tag & 7] ?? varint();
    fields[tag >> 3] ??= [];
    fields[tag >> 3].push(tag & 7 ? bytes.subarray(at, at + length) : varint());
    at += length;
  }
  return fields;
}

const DECODERS = {
  'http/json': (body) =>
    JSON.parse(body)
      .resourceSpans.flatMap(({ scopeSpans }) => scopeSpans[0].spans)
      .map((span) => ({
        ...span,
        failed: span.status.code === 2,
        attributes: Object.fromEntries(
          span.attributes.map(({ key, value }) => [key, value.stringValue ?? value.intValue]),
        ),
      })),
  'http/protobuf': (body) =>
    fieldsOf(fieldsOf(fieldsOf(body)[1][0])[2][0])[2]
      .map(fieldsOf)
      .map((span) => ({
        traceId: span[1][0].toString('hex'),
        spanId: span[2][0].toString('hex'),
        parentSpanId: span[4]?.[0].toString('hex'),
        name: String(span[5][0]),
        kind: span[6][0],
        failed: fieldsOf(span[15][0])[3]?.[0] === 2,
        attributes: Object.fromEntries(
          span[9]
            .map(fieldsOf)
            .map((pair) => [String(pair[1][0]), fieldsOf(pair[2][0])])
            .map(([key, value]) => [key, value[1]?.[0].toString() ?? value[3][0]]),
        ),
      })),
};

test.each(Object.keys(DECODERS))(
  'spans follow the conventions, hold no secret, and are flushed at shutdown: %s',
  async (protocol) => {
    const collector = await forThisTest(startUpstream((_, res) => res.end()));
    const { get, gateway, origin } = await start({
      OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
      OTEL_EXPORTER_OTLP_PROTOCOL: protocol,
      OTEL_SERVICE_NAME: 'the-shop',
    });
    const signed = token('page', { id: '7' });
    await get(`/pages/7?token=${signed}&code=an-oauth-code&utm=a`, {
      traceparent: `00-${TRACE}-${PARENT}-01`,
    });
    await get('/nowhere');
    await get('/plain', { traceparent: `00-${TRACE}-${PARENT}-00` });
    await gateway.shutDown();

    const [{ url, body }] = collector.requests;
    const [failed, repeated, server, unmatched, ...others] = DECODERS[protocol](body);
    expect([url, others]).toEqual(['/v1/traces', []]);
    expect(server).toMatchObject({
      name: 'GET /api/pages/[id]',
      kind: 2,
      traceId: TRACE,
      parentSpanId: PARENT,
      failed: false,
    });
    expect(server.attributes).toMatchObject({
      'http.request.method': 'GET',
      'url.path': '/api/pages/7',
      'url.query': 'token=REDACTED&code=REDACTED&utm=a',
      'url.scheme': 'http',
      'http.route': '/api/pages/[id]',
      'http.response.status_code': 200,
      'postern.route': 'page',
      'postern.cache': 'miss',
    });
    expect(failed).toMatchObject({
      name: 'GET',
      kind: 3,
      parentSpanId: server.spanId,
      failed: true,
      attributes: { 'error.type': '503' },
    });
    expect(repeated.attributes).toMatchObject({
      'url.full': `${origin.url}/REDACTED/flaky?lang=en&k=REDACTED`,
      'server.port': origin.port,
      'http.request.resend_count': 1,
      'postern.step': 'user',
    });
    expect(unmatched).toMatchObject({ name: 'GET', failed: false });
    expect(origin.requests.slice(1).map(({ headers }) => headers.traceparent)).toEqual([
      `00-${TRACE}-${repeated.spanId}-01`,
      expect.stringMatching(`^00-${TRACE}-.*-00$`),
    ]);
    expect(gateway.logs().find(({ route }) => route === 'page').traceId).toBe(TRACE);
    expect(body.includes('the-shop')).toBe(true);
    for (const secret of [...Object.values(SECRETS), signed, 'an-oauth-code'])
      expect(body.includes(secret)).toBe(false);
  },
);

test.each(['traceidratio', 'parentbased_traceidratio'])(
  'with %s, the traces that the ratio picks are exported, and upstreams are told which',
  async (name) => {
    vi.stubEnv('OTEL_TRACES_SAMPLER', name).stubEnv('OTEL_TRACES_SAMPLER_ARG', '0.5');
    onTestFinished(() => vi.unstubAllEnvs());
    const collector = await forThisTest(startUpstream((_, res) => res.end()));
    const { get, gateway, origin } = await start({ OTEL_EXPORTER_OTLP_ENDPOINT: collector.url });
    await times(300, () => get('/plain'));
    await gateway.shutDown();

    const sent = origin.requests.map(({ headers }) =>
      /^00-(\w{32})-\w{16}-0([01])$/.exec(headers.traceparent),
    );
    const ids = sent.map(([, id]) => id);
    const sampler = new TraceIdRatioBasedSampler(0.5);
    const picked = ids.filter((id) => sampler.shouldSample(ROOT_CONTEXT, id).decision > 0);
    const exported = collector.requests.flatMap(({ body }) => DECODERS['http/protobuf'](body));
    expect(new Set(ids).size).toBe(300);
    expect(sent.filter(([, , flag]) => flag === '1').map(([, id]) => id)).toEqual(picked);
    expect(new Set(exported.map(({ traceId }) => traceId))).toEqual(new Set(picked));
    // Judging two different ids for one request would give about 75. Chance gives under 105 once in ten million.
    expect(picked.length).toBeGreaterThanOrEqual(105);
    expect(
      gateway
        .logs()
        .flatMap(({ traceId }) => traceId ?? [])
        .sort(),
    ).toEqual(ids.sort());
  },
);

test('a collector that never answers costs no request and no shutdown', async () => {
  const collector = await forThisTest(startUpstream(() => {}));
  const { get, gateway } = await start({ OTEL_EXPORTER_OTLP_ENDPOINT: collector.url });
  expect(tally(await times(300, () => get('/plain')))).toEqual({ 200: 300 });
  await until(() => collector.hits() > 0);
  expect((await get('/plain')).status).toBe(200);
  await gateway.shutDown();
});

test.each([
  {},
  { OTEL_SDK_DISABLED: 'true' },
  { OTEL_TRACES_EXPORTER: 'none' },
  { OTEL_EXPORTER_OTLP_PROTOCOL: 'grpc' },
])('nothing is traced with %j', async (env) => {
  const endpoint = Object.keys(env).length > 0 ? 'http://127.0.0.1:9' : '';
  const { get, origin } = await start({ ...env, OTEL_EXPORTER_OTLP_ENDPOINT: endpoint });
  await get('/plain');
  expect(origin.requests[0].headers.traceparent).toBeUndefined();
});

test("spans go to an app's own SDK, even one that is registered later", async () => {
  const { get } = await start({});
  const exporter = new InMemorySpanExporter();
  trace.setGlobalTracerProvider(
    new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }),
  );
  onTestFinished(() => trace.disable());
  await until(async () => (await get('/plain')) && exporter.getFinishedSpans().length > 1);
  expect(exporter.getFinishedSpans().map(({ name }) => name)).toContain('GET /api/plain');
});

test("an app's SDK gets the same spans as a collector, times and masking included", async () => {
  const routes = `
upstreams: { api: { url: "\${ORIGIN}/\${PATH_KEY}", query: { k: "\${API}" } } }
routes: { hook: { path: "/hook/\${HOOK_TOKEN}", proxy: { upstream: api } } }`;
  const secrets = { ...SECRETS, HOOK_TOKEN: 'a-token-in-the-route' };
  async function call(env) {
    const answer = (_, res) => setTimeout(() => sendJson(res, 1, 500), 30);
    const { get, gateway } = await scenario(routes, answer, { env: { ...secrets, ...env } });
    const headers = { traceparent: `00-${TRACE}-${PARENT}-01`, tracestate: 'shop=1' };
    await get(`/hook/${secrets.HOOK_TOKEN}?a=1`, headers);
    await gateway.shutDown();
  }
  const alike = ({ name, kind, attributes: { 'server.port': _, ...attributes } }) =>
    JSON.parse(JSON.stringify({ name, kind, attributes }).replace(/127\.0\.0\.1:\d+/, 'origin'));

  const collector = await forThisTest(startUpstream((_, res) => res.end()));
  const before = Date.now();
  await call({ OTEL_EXPORTER_OTLP_ENDPOINT: collector.url, OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json' });
  const own = DECODERS['http/json'](collector.requests[0].body);
  for (const { startTimeUnixNano: start, endTimeUnixNano: end, traceState, failed } of own) {
    expect([traceState, failed]).toEqual(['shop=1', true]);
    expect(start / 1e6).toBeGreaterThan(before - 1);
    expect((end - start) / 1e6).toBeGreaterThan(25);
    expect(end / 1e6).toBeLessThan(Date.now() + 1);
  }
  expect(own.map(({ name }) => name)).toEqual(['GET', 'GET /api/hook/REDACTED']);

  const exporter = new InMemorySpanExporter();
  trace.setGlobalTracerProvider(
    new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }),
  );
  onTestFinished(() => trace.disable());
  await call({});
  const [client, server] = exporter.getFinishedSpans();
  // OTLP counts kinds from 1.
  expect([client, server].map((span) => alike({ ...span, kind: span.kind + 1 }))).toEqual(own.map(alike));
  expect([client, server].map((span) => [span.parentSpanContext.spanId, span.status.code])).toEqual([
    [server.spanContext().spanId, 2],
    [PARENT, 2],
  ]);
});

test('a span that is still waiting hides a secret that reloads have since retired', async () => {
  const collector = await forThisTest(startUpstream((_, res) => res.end()));
  const { get, gateway } = await start({ OTEL_EXPORTER_OTLP_ENDPOINT: collector.url });
  await get('/plain');
  for (const _ of [1, 2]) {
    writeFileSync(gateway.gateway.config.file, 'version: 1');
    expect(gateway.gateway.reload()).toBe(true);
  }
  await gateway.shutDown();
  const [client] = DECODERS['http/protobuf'](collector.requests[0].body);
  expect(client.attributes['url.full']).toMatch(/\/REDACTED\?k=REDACTED$/);
});
