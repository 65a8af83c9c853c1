import { posix } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { scenario } from '../support/fixture.ts';
import { sendJson } from '../support/http.ts';

const ROUTES = `
upstreams:
  api:
    url: "\${ORIGIN}/base"
    query: { key: "\${API_KEY}" }
routes:
  raw: { path: "/raw/[[...rest]]", proxy: { upstream: api } }
  rest: { path: "/rest/[...rest]", proxy: { upstream: api, path: "/\${params.rest}" } }
  one: { path: "/one/[id]", proxy: { upstream: api, path: "/\${params.id}/x" } }
  joined:
    path: /joined
    proxy: { upstream: api, path: "/\${query.a}\${query.b}", headers: { x-a: "\${query.a}" } }
`;
const PIECES =
  '/ // \\ . .. %2e %2E%2e %2f %5c %25 2e ; @ : ? %3f %23 %00 %0d%0a %09 %20 a key=1 & %c0%ae'.split(' ');

test("no request makes a proxy call leave its upstream's origin and base path, or lose its key", async () => {
  const { get, origin } = await scenario(ROUTES, (_, res) => sendJson(res, 'ok'), {
    env: { API_KEY: 'the-real-key' },
  });
  const text = fc.array(fc.constantFrom(...PIECES), { maxLength: 5 }).map((pieces) => pieces.join(''));
  const target = fc.oneof(
    fc.tuple(fc.constantFrom('raw', 'rest', 'one'), text).map((parts) => `/${parts.join('/')}`),
    fc.tuple(text, text).map(([a, b]) => `/joined?a=${a}&b=${b}`),
  );
  const decode = (path) => path.replace(/%[0-7][0-9a-f]/gi, decodeURIComponent);
  await fc.assert(
    fc.asyncProperty(target, async (path) => {
      const before = origin.hits();
      const { status } = await get(path, { host: 'elsewhere.test' });
      expect([200, 400, 404]).toContain(status);
      expect(origin.hits() - before).toBe(status === 200 ? 1 : 0);
      if (status !== 200) return;
      const { url, headers } = origin.requests.at(-1);
      const parsed = new URL(url, origin.url);
      const lax = posix.normalize(
        decode(decode(url.split('?')[0]))
          .replaceAll('\\', '/')
          .replace(/;[^/]*/g, ''),
      );
      expect([parsed.origin, `http://${headers.host}`]).toEqual([origin.url, origin.url]);
      for (const read of [parsed.pathname, lax]) expect(read).toMatch(/^\/base(\/|$)/);
      expect(parsed.searchParams.getAll('key')).toEqual(['the-real-key']);
    }),
    { numRuns: 800 },
  );
  expect(origin.hits()).toBeGreaterThan(200);
});
