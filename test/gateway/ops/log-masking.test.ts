import { expect, test } from 'vitest';
import { scenario } from '../../support/fixture.ts';
import { until } from '../../support/http.ts';

test("a secret in a failure's cause is masked in the log", async () => {
  const { get, gateway } = await scenario(
    'upstreams: { api: { url: "${ORIGIN}" } }\nroutes: { a: { path: /a, proxy: { upstream: api, headers: { x-key: "${API_KEY}" } } } }',
    () => {},
    { env: { API_KEY: 'a-key-that-a-library-quotes' } },
  );
  gateway.gateway.version.services.upstream('api').send = ({ headers }) =>
    Promise.reject(new Error(`bad ${headers['x-key']}`));
  expect((await get('/a')).status).toBe(500);
  const { cause } = await until(() => gateway.logs().find((line) => line.cause));
  expect(cause).toMatch(/^Error: bad \*\*\*\n/);
});
