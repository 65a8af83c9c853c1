import { expect, test } from 'vitest';
import { scenario } from '../../support/fixture.ts';
import { sendJson } from '../../support/http.ts';

test("the reply to a URL that works once leaves a CDN no lifetime, whatever the upstream's headers say", async () => {
  const { gateway } = await scenario(
    `
upstreams: { api: { url: "\${ORIGIN}", transparent: true } }
routes: { ticket: { path: /ticket, signed: { once: true }, proxy: { upstream: api } } }`,
    (_, res) => sendJson(res, 1, 200, { 'cache-control': 'max-age=600', 'cdn-cache-control': 'max-age=600' }),
  );
  const { status, headers } = await gateway.request(
    await gateway.gateway.sign('ticket', {}, { expires: '1h' }),
  );
  expect([status, headers['cache-control']]).toEqual([200, 'no-store']);
  expect(headers['cdn-cache-control'] ?? '').not.toContain('600');
});
