import { writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { bearer, keyPair, userToken } from '../../support/guards.ts';
import { sendJson, until } from '../../support/http.ts';
import { proxyScenario } from '../../support/proxy.ts';

const [OLD, NEW] = ['old', 'new'].map((age) => `the-${age}-secret-for-tests-only-0123456789`);

const routes = (secrets, marker) => `
version: 1
upstreams:
  own: { url: "\${UPSTREAM}" }
auth:
  users: { jwt: { secret: [${secrets}] } }
  partners: { apiKey: { keys: { acme: [${secrets}] } } }
  remote: { jwt: { jwks: "\${UPSTREAM}/jwks", audience: shop } }
routes:
  user: { path: /user, auth: users, cache: 1h, proxy: { upstream: own } }
  partner: { path: /partner, auth: partners, proxy: { upstream: own } }
  remote: { path: /remote, auth: remote, proxy: { upstream: own } }
  marker: { path: /${marker}, proxy: { upstream: own } }
`;

describe('over a reload', () => {
  const scene = proxyScenario('in-process', routes([OLD], 'first'));
  const status = async (path, headers) => (await scene.request(`/api/${path}`, { headers })).status;
  async function reload(secrets, marker) {
    writeFileSync(scene.gateway.file, routes(secrets, marker));
    await until(async () => (await status(marker)) === 200);
  }

  test('secrets and API keys rotate, and a withdrawn one is not remembered', async () => {
    const tokens = { [OLD]: userToken({}, OLD), [NEW]: userToken({}, NEW) };
    const using = async (key) => [
      await status('user', bearer(tokens[key])),
      await status('partner', { 'x-api-key': key }),
    ];
    expect([await using(OLD), await using(NEW)].flat()).toEqual([200, 200, 401, 401]);
    await reload([NEW, OLD], 'both');
    expect([await using(OLD), await using(NEW)].flat()).toEqual([200, 200, 200, 200]);
    await reload([NEW], 'done');
    expect([await using(OLD), await using(NEW)].flat()).toEqual([401, 401, 200, 200]);
  });

  test("a key server's keys are kept, though it is down", async () => {
    const key = keyPair('current');
    scene.answer((_, res) => sendJson(res, { keys: [key.jwk] }));
    expect(await status('remote', bearer(key.sign({ aud: 'shop' })))).toBe(200);
    scene.answer((req, res) => sendJson(res, {}, req.url === '/jwks' ? 500 : 200));
    await reload([OLD], 'unrelated');
    expect(await status('remote', bearer(key.sign({ aud: 'shop', sub: 'bob' })))).toBe(200);
  });
});
