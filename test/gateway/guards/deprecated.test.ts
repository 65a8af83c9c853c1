import { expect, test } from 'vitest';
import { generateOpenApi } from '../../../gateway/codegen/openapi.ts';
import { generateTypes } from '../../../gateway/codegen/types.ts';
import { scenario } from '../../support/fixture.ts';
import { sendJson } from '../../support/http.ts';

const routes = (deprecated) => `
cors: { origins: "https://app.example" }
upstreams: { api: { url: "\${ORIGIN}" } }
routes:
  old: { path: /old, cache: 1h, rateLimit: 2/1h, deprecated: ${deprecated}, proxy: { upstream: api } }
  new: { path: /new, proxy: { upstream: api } }`;
const NEXT = '<https://else.example/2>; rel="next"';
const answer = (_, res) => sendJson(res, 1, 200, { link: NEXT });

test('a miss, a hit and a refusal all carry the headers, and the types and OpenAPI are marked', async () => {
  const { get, gateway } = await scenario(
    routes('{ since: 2026-06-30, sunset: "2027-01-31T12:00:00+01:00", link: "https://docs.example/v2" }'),
    answer,
  );
  const own = '<https://docs.example/v2>; rel="deprecation"';
  for (const [status, link] of [
    [200, `${NEXT}, ${own}`],
    [200, `${NEXT}, ${own}`],
    [429, own],
  ]) {
    const reply = await get('/old', { origin: 'https://app.example', connection: 'keep-alive' });
    expect(reply).toMatchObject({
      status,
      headers: { deprecation: '@1782777600', sunset: 'Sun, 31 Jan 2027 11:00:00 GMT', link },
    });
    expect(reply.headers['access-control-expose-headers']).toContain('deprecation, sunset, link');
  }
  expect((await get('/new')).headers.deprecation).toBeUndefined();

  const { config } = gateway.gateway;
  expect(generateTypes(config).match(/@deprecated.*\n.*/g)).toEqual([
    expect.stringMatching(/since 2026-06-30.*\n +old:/),
  ]);
  const { paths } = generateOpenApi(config);
  expect([paths['/old'].get.deprecated, paths['/new'].get.deprecated]).toEqual([true, undefined]);
});

test.each([
  ['{ since: 2026-02-30 }', 'expected a date'],
  ['{ since: soon }', 'expected a date'],
  ['{ sunset: 2027-01-01 }', '"since" is missing'],
  ['{ since: 2027-01-01, sunset: 2026-01-01 }', 'is before'],
])('%s is refused', (deprecated, message) =>
  expect(scenario(routes(deprecated), answer)).rejects.toThrow(message),
);
