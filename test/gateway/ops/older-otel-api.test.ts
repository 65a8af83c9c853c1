import { expect, test } from 'vitest';
import { scenario } from '../../support/fixture.ts';
import { sendJson } from '../../support/http.ts';
import { instrumentProcess } from '../../support/instrumented.ts';

const ROUTES = `
upstreams: { api: { url: "\${ORIGIN}", transparent: true, query: { k: "\${API_KEY}" } } }
routes: { plain: { path: /plain, proxy: { upstream: api } } }`;
const traceparent = '00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01';

test("under an app with @opentelemetry/api 1.8, upstreams get the caller's traceparent or none", async () => {
  const { exporter } = instrumentProcess('opentelemetry-api-1.8');
  const env = { API_KEY: 'the-key-in-the-query' };
  const { get, gateway, origin } = await scenario(ROUTES, (_, res) => sendJson(res, 1), { env });
  await get('/plain', { traceparent });
  await get('/plain?code=an-oauth-code');
  await gateway.shutDown();

  expect(origin.requests.map(({ headers }) => headers.traceparent)).toEqual([traceparent, undefined]);
  expect(gateway.output()).not.toContain('0'.repeat(32));
  expect(gateway.output()).toContain('@opentelemetry/api 1.8.0, and 1.9 or later is needed');
  // Only the app's two server spans.
  const queries = exporter.getFinishedSpans().map(({ attributes }) => attributes['url.query']);
  expect(queries).toEqual([undefined, 'code=REDACTED']);
});
