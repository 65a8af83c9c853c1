import { once } from 'node:events';
import https from 'node:https';
import tls from 'node:tls';
import { describe, expect, onTestFinished, test } from 'vitest';
import { loadConfig } from '../../../gateway/index.ts';
import { maskConfig } from '../../../gateway/routes-file/mask.ts';
import { isExcepted } from '../../../gateway/upstream/no-proxy.ts';
import { selfSigned } from '../../support/certificates.ts';
import { advanceClock, forThisTest, scenario, tally, times } from '../../support/fixture.ts';
import { startGateway } from '../../support/gateway.ts';
import { freePort, open, sendJson, startUpstream, until } from '../../support/http.ts';
import { CLIENT_SECRET, startIdentity } from '../../support/identity.ts';
import { startProxy } from './egress-proxy.ts';

const [server, client, stranger] = [selfSigned('bank.internal'), selfSigned('shop'), selfSigned('stranger')];
const files = {
  'ca.pem': server.cert,
  'client.pem': client.cert,
  'stranger.pem': stranger.cert,
  'stranger.key': stranger.key,
};
const ROUTE = 'routes: { a: { path: /a, methods: [GET, POST], proxy: { upstream: a } } }';

async function startBank() {
  const bank = https.createServer({ ...server, ca: client.cert, requestCert: true }, ({ socket }, res) =>
    sendJson(res, [socket.servername, socket.getPeerCertificate().subject.CN]),
  );
  await once(bank.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void bank.close());
  return `https://127.0.0.1:${bank.address().port}`;
}

/** Makes `ca` stand for the public authorities: Node trusts it unless a connection names authorities of its own. */
function trustByDefault(ca) {
  const { connect } = tls;
  tls.connect = (options) => connect({ ...options, ca: options.ca ?? ca });
  onTestFinished(() => {
    tls.connect = connect;
  });
}

describe('client certificates', () => {
  const start = async (settings, top = '', env = {}) =>
    scenario(
      `${top}\nupstreams: { a: { url: "${await startBank()}", ca: ca.pem, ${settings} } }\n${ROUTE}`,
      undefined,
      { files, env: { BANK: client.key, ...env } },
    );
  const sound = 'host: bank.internal, cert: client.pem, key: "${BANK}"';

  test('are sent under the name that host gives, directly and through a proxy, and the key is masked', async () => {
    const proxy = await startProxy();
    for (const top of ['', 'egressProxy: { url: "${PROXY}" }']) {
      const { get, gateway } = await start(sound, top, { PROXY: proxy.url });
      expect((await get('/a')).json).toEqual(['bank.internal', 'shop']);
      const { config, secrets } = loadConfig(gateway.file, { env: { BANK: client.key, PROXY: proxy.url } });
      expect(JSON.stringify(maskConfig(config, secrets))).not.toMatch(/PRIVATE|ss-of-the-proxy/);
    }
    expect(proxy.tunnels).toHaveLength(1);
  });

  test.each([
    ['cert: client.pem, key: "${BANK}"', 'ERR_TLS_CERT_ALTNAME_INVALID'],
    ['host: bank.internal', 'client certificate'],
    ['host: bank.internal, cert: stranger.pem, key: stranger.key', 'client certificate'],
  ])('%s fails with a message that names the cause', async (settings, cause) => {
    expect((await (await start(settings)).get('/a')).json.detail).toContain(cause);
  });

  test.each([
    ['cert: client.pem', 'go together'],
    ['cert: client.pem, key: stranger.key', 'not the key of "cert"'],
    ['cert: client.pem, key: missing.pem', 'does not exist'],
    ['cert: client.pem, key: ca.pem', 'no PEM private key'],
  ])('%s is refused at load', (settings, message) => expect(start(settings)).rejects.toThrow(message));
});

describe('egressProxy', () => {
  const routes = `
egressProxy: { url: "\${HTTPS_PROXY:-}", except: "\${NO_PROXY:-}" }
upstreams: { a: { url: "http://only-the-proxy-knows.invalid:\${ORIGIN_PORT}" }, near: { url: "\${ORIGIN}" } }
routes:
  a: { path: /a, proxy: { upstream: a } }
  near: { path: /near, proxy: { upstream: near } }
  allowed: { path: /allowed, fetch: { allow: "localhost:\${ORIGIN_PORT}", allowPrivate: 127.0.0.1 } }
  guarded: { path: /guarded, fetch: { allow: "localhost:\${ORIGIN_PORT}" } }`;
  const start = (env) => scenario(routes, (req, res) => sendJson(res, req.headers.host), { env });

  test("carries upstreams by name, and callers' URLs by the address that was judged", async () => {
    const proxy = await startProxy();
    const { get, origin } = await start({ HTTPS_PROXY: proxy.url, NO_PROXY: 'a.example, 127.0.0.0/8' });
    const url = `http://localhost:${origin.port}/`;
    const replies = [
      await get('/a'),
      await get('/near'),
      await get(`/allowed?url=${url}`),
      await get(`/guarded?url=${url}`),
    ];
    expect(replies.map(({ status }) => status)).toEqual([200, 200, 200, 403]);
    expect(replies[2].json).toBe(`localhost:${origin.port}`);
    expect(proxy.tunnels).toEqual([
      `only-the-proxy-knows.invalid:${origin.port}`,
      `127.0.0.1:${origin.port}`,
    ]);
  });

  test('plain http passes a proxy that only tunnels, also after it has refused one', async () => {
    const proxy = await startProxy({ requests: false, tunnels: false });
    const { get, origin } = await start({ HTTPS_PROXY: proxy.url });
    expect((await get('/a')).status).toBe(405);
    proxy.rules.tunnels = true;
    expect((await get('/a')).json).toBe(`only-the-proxy-knows.invalid:${origin.port}`);
  });

  test.each(['HTTP/1.1 400 No\r\n\r\n', 'HTTP/1.1 403 No\r\n\r\n', 'HTTP/1.1 501 No\r\n\r\n', ''])(
    'after the refusal %j an upload arrives whole, and no more tunnels are asked for',
    async (refusal) => {
      const proxy = await startProxy({ tunnels: false, refusal });
      const { gateway, origin } = await scenario(
        `egressProxy: { url: "\${PROXY}" }\nupstreams: { a: { url: "\${ORIGIN}" } }\n${ROUTE}`,
        (_, res) => sendJson(res, 'ok'),
        { env: { PROXY: proxy.url } },
      );
      const upload = () => gateway.request('/api/a', { method: 'POST', body: Buffer.alloc(300_000) });
      expect([(await upload()).status, (await upload()).status]).toEqual([200, 200]);
      expect(origin.requests.map(({ body }) => body.length)).toEqual([300_000, 300_000]);
      expect(proxy.refused).toHaveLength(1);
    },
  );

  test('plain http passes a proxy that offers no tunnels, and is kept out of its cache', async () => {
    const proxy = await startProxy({ tunnels: false });
    const { get, origin } = await start({ HTTPS_PROXY: proxy.url });
    expect((await get('/a')).json).toBe(`only-the-proxy-knows.invalid:${origin.port}`);
    expect((await get(`/allowed?url=http://localhost:${origin.port}/`)).status).toBe(200);
    expect(proxy.requests.map(({ url, headers }) => [url, headers['cache-control']])).toEqual([
      [`http://only-the-proxy-knows.invalid:${origin.port}/`, 'no-cache, no-store'],
      [`http://127.0.0.1:${origin.port}/`, 'no-cache, no-store'],
    ]);
  });

  test.each([
    ['that is buffered moves on', 10, 200, [10]],
    ['that the proxy has begun to read is not sent again', 1_000_000, 502, []],
  ])('when the proxy cannot reach a target, a POST %s', async (_, size, status, arrived) => {
    const proxy = await startProxy({ tunnels: false });
    const { gateway, origin } = await scenario(
      `egressProxy: { url: "\${PROXY}" }
upstreams: { a: { url: ["http://127.0.0.1:${await freePort()}", "\${ORIGIN}"] } }\n${ROUTE}`,
      (_, res) => sendJson(res, 'ok'),
      { env: { PROXY: proxy.url } },
    );
    // The upload stays unfinished, so that the answer does not race with it.
    const { req, response } = open(gateway.url, '/api/a', {
      method: 'POST',
      headers: { 'content-length': size },
    });
    req.write(Buffer.alloc(Math.min(size, 1000)));
    expect((await response).statusCode).toBe(status);
    expect(origin.requests.map(({ body }) => body?.length)).toEqual(arrived);
    const { targets, errors } = (await gateway.admin('stats')).json.upstreams.a;
    expect([proxy.requests.length, targets.map(({ up }) => up)]).toEqual([1 + arrived.length, [false, true]]);
    expect(errors).toEqual({ upstream_failed: 1 });
    req.destroy();
  });

  test('a refusal names the proxy; an empty URL turns it off; HTTPS_PROXY alone gets a warning', async () => {
    const proxy = await startProxy();
    const refused = await start({ HTTPS_PROXY: proxy.url.replace('ops', 'other') });
    expect((await refused.get('/near')).json.detail).toContain('the egress proxy answered 407');
    expect((await (await start({})).get('/near')).status).toBe(200);
    const unaware = await scenario('', undefined, { env: { HTTPS_PROXY: proxy.url } });
    expect(
      [unaware, refused].map(({ gateway }) => gateway.output().split('HTTPS_PROXY is set').length - 1),
    ).toEqual([1, 0]);
  });

  test.each([
    ['example.com', 'api.example.com', true],
    ['.example.com', 'example.com', true],
    ['*.example.com', 'badexample.com', false],
    ['example.com:8443', 'example.com', false],
    ['example.com:443', 'example.com', true],
    ['::1', '[::1]', true],
    ['10.0.0.0/8', '10.1.2.3', true],
    ['10.0.0.0/8', 'ten.example', false],
    ['*', 'any', true],
  ])('except: %s and %s', (entry, host, expected) => expect(isExcepted([entry], host, '443')).toBe(expected));
});

describe('credentials.oauth', () => {
  async function start(secret = CLIENT_SECRET, more = '') {
    const identity = await forThisTest(startIdentity({ lifetime: 100 }));
    const refused = new Set();
    const oauth = `tokenUrl: "${identity.url}/token", clientId: shop, clientSecret: "\${BANK_SECRET}", scopes: [pay], ${more}`;
    const scene = await scenario(
      `upstreams: { a: { url: "\${ORIGIN}", transparent: true, credentials: { oauth: { ${oauth} } } } }\n${ROUTE}`,
      async ({ headers }, res) => {
        const sent = headers.authorization.slice('Bearer '.length);
        const token =
          !refused.has(sent) && !refused.has('all') && (await identity.provider.ClientCredentials.find(sent));
        sendJson(res, token?.scope ?? null, token ? 200 : 401, { 'x-debug': sent });
      },
      { env: { BANK_SECRET: secret } },
    );
    return { ...scene, identity, refused };
  }

  test.each(['post', 'basic'])('one token serves all calls, and is renewed early (%s)', async (method) => {
    const { get, identity } = await start(undefined, `clientAuth: ${method}`);
    const replies = await times(100, () => get('/a', { authorization: 'Bearer of-the-caller' }));
    expect([tally(replies), replies[0].json, replies[0].headers['x-debug'], identity.tokens.length]).toEqual([
      { 200: 100 },
      'pay',
      '***',
      1,
    ]);
    advanceClock(80_000);
    expect((await get('/a')).status).toBe(200);
    await until(() => identity.tokens.length === 2);
  });

  test('after a 401 one new token is fetched, and only a safe call is repeated', async () => {
    const { get, gateway, identity, refused, origin } = await start();
    await get('/a');
    refused.add(identity.tokens[0]);
    expect([tally(await times(20, () => get('/a'))), identity.tokens.length]).toEqual([{ 200: 20 }, 2]);
    refused.add(identity.tokens[1]);
    const before = origin.hits();
    expect([(await gateway.request('/api/a', { method: 'POST' })).status, origin.hits() - before]).toEqual([
      401, 1,
    ]);
    expect((await get('/a')).status).toBe(200);
    refused.add('all');
    for (let call = 0; call < 10; call++) expect((await get('/a')).status).toBe(401);
    expect(identity.tokens.length).toBeLessThanOrEqual(4);
  });

  test('a token that has worked is renewed at every 401', async () => {
    const { get, identity, refused } = await start();
    for (let round = 0; round < 4; round++) {
      expect((await get('/a')).status).toBe(200);
      refused.add(identity.tokens.at(-1));
    }
    expect(identity.tokens).toHaveLength(4);
  });

  test('a refused client is named, and not asked again at once', async () => {
    const { get, identity, origin } = await start('a-wrong-secret-of-the-client');
    for (let call = 0; call < 3; call++)
      expect((await get('/a')).json.detail).toContain('answered 401 invalid_client');
    expect([identity.hits('/token'), origin.hits()]).toEqual([1, 0]);
  });

  test("the token endpoint may have a certificate from the upstream's ca, or one that Node trusts by default", async () => {
    const certificates = {
      own: selfSigned('127.0.0.1'),
      public: selfSigned('127.0.0.1'),
      unknown: selfSigned('127.0.0.1'),
    };
    const origin = await forThisTest(
      startUpstream(({ headers }, res) => sendJson(res, headers.authorization)),
    );
    const [upstreams, routes] = [{}, {}];
    for (const [name, certificate] of Object.entries(certificates)) {
      const endpoint = https.createServer(certificate, (_, res) =>
        sendJson(res, { access_token: `token-of-${name}` }),
      );
      await once(endpoint.listen(0, '127.0.0.1'), 'listening');
      onTestFinished(() => void endpoint.close());
      const oauth = {
        tokenUrl: `https://127.0.0.1:${endpoint.address().port}/`,
        clientId: 'shop',
        clientSecret: '${SECRET}',
      };
      upstreams[name] = { url: origin.url, ca: certificates.own.cert, credentials: { oauth } };
      routes[name] = { path: `/${name}`, proxy: { upstream: name } };
    }
    trustByDefault(certificates.public.cert);
    const gateway = await forThisTest(
      startGateway(JSON.stringify({ version: 1, upstreams, routes }), { env: { SECRET: CLIENT_SECRET } }),
    );
    const replies = await Promise.all(Object.keys(routes).map((name) => gateway.request(`/api/${name}`)));
    expect(replies.map(({ status }) => status)).toEqual([200, 200, 502]);
    expect(origin.requests.map(({ headers }) => headers.authorization).sort()).toEqual([
      'Bearer token-of-own',
      'Bearer token-of-public',
    ]);
  });
});
