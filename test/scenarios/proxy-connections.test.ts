import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { on, once } from 'node:events';
import { writeFileSync } from 'node:fs';
import https from 'node:https';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { MOUNTS } from '../support/gateway.ts';
import { bearer, JWT_SECRET, userToken } from '../support/guards.ts';
import { open, until } from '../support/http.ts';
import { proxyScenario, sha256 } from '../support/proxy.ts';
import { findTool } from '../support/tools.ts';

const SOCKET_ROUTES = `
version: 1
upstreams:
  own: { url: "\${UPSTREAM}", transparent: true }
  third: { url: "\${UPSTREAM}", query: { key: injected } }
auth:
  users: { jwt: { secret: ${JWT_SECRET}, cookie: token } }
routes:
  open:
    path: /open/[[...rest]]
    cors: { origins: [https://friend.test] }
    proxy: { upstream: own, websocket: true }
  public: { path: /public, cors: { origins: ["*"] }, proxy: { upstream: third, websocket: true } }
  private:
    path: /private
    auth: users
    proxy: { upstream: own, websocket: true, headers: { x-user-id: "\${user.sub}" } }
  limited: { path: /limited, rateLimit: 1/1h, proxy: { upstream: own, websocket: true } }
  brisk: { path: /brisk, timeout: 500ms, proxy: { upstream: own, path: /silent, websocket: true } }
  plain: { path: /plain, methods: [GET, POST], proxy: { upstream: own } }
`;

describe.each(MOUNTS.filter((mount) => mount !== 'next start'))('WebSocket under %s', (mount) => {
  const sockets = new WebSocketServer({ noServer: true, perMessageDeflate: true });
  const handshakes = [];
  const scene = proxyScenario(mount, SOCKET_ROUTES, ({ server }) => {
    server.on('upgrade', (req, socket, head) => {
      handshakes.push(req);
      socket.on('error', () => {});
      if (req.url === '/silent') return socket.resume().on('end', () => socket.destroy());
      if (req.url === '/refused') return socket.end('HTTP/1.1 409 Conflict\r\nContent-Length: 4\r\n\r\nbusy');
      sockets.handleUpgrade(req, socket, head, (peer) => {
        req.peer = peer;
        peer.send('welcome');
        peer.on('message', (data, binary) => peer.send(data, { binary }));
      });
    });
    return {};
  });

  /** Gives the open socket and its messages, or the status that refused it. */
  async function connect(path, headers = {}, protocols = []) {
    handshakes.length = 0;
    const socket = new WebSocket(`${scene.gateway.url}/api${path}`, protocols, { headers });
    onTestFinished(() => socket.on('error', () => {}).terminate());
    const messages = on(socket, 'message');
    const status = await Promise.race([
      once(socket, 'open').then(() => 101),
      once(socket, 'unexpected-response').then(([, res]) => res.statusCode),
    ]);
    return { socket, status, next: async () => (await messages.next()).value[0] };
  }

  test('text, bytes, subprotocols, compression and close codes pass both ways', async () => {
    const { socket, next } = await connect('/open/room?q=a%20b', { cookie: 'a=1' }, ['chat']);
    expect(handshakes[0]).toMatchObject({ url: '/room?q=a%20b', headers: { cookie: 'a=1' } });
    expect([socket.protocol, socket.extensions]).toEqual(['chat', 'permessage-deflate']);
    expect(String(await next())).toBe('welcome');
    const bytes = randomBytes(3_000_000);
    socket.send(bytes);
    expect(sha256(await next())).toBe(sha256(bytes));
    handshakes[0].peer.close(4001, 'bye');
    expect((await once(socket, 'close')).map(String)).toEqual(['4001', 'bye']);
  });

  test('a third party gets the handshake and its key, and no cookie', async () => {
    const { socket, next } = await connect('/public', { cookie: 'a=1' }, ['chat']);
    expect([socket.protocol, String(await next())]).toEqual(['chat', 'welcome']);
    expect([handshakes[0].url, handshakes[0].headers.cookie]).toEqual(['/?key=injected', undefined]);
  });

  test('when either side vanishes, the other is closed', async () => {
    const first = await connect('/open');
    const closed = once(handshakes[0].peer, 'close');
    first.socket.terminate();
    expect((await closed)[0]).toBe(1006);
    const second = await connect('/open');
    handshakes[0].socket.resetAndDestroy();
    expect((await once(second.socket, 'close'))[0]).toBe(1006);
  });

  test.each([
    ['/open', 'OWN', 101],
    ['/open', 'https://friend.test', 101],
    ['/open', 'https://other.test', 403],
    ['/open', 'null', 403],
    ['/public', 'https://other.test', 403],
  ])('%s from the origin %s: %i', async (path, origin, expected) => {
    const { status } = await connect(path, { origin: origin.replace('OWN', scene.gateway.url) });
    expect([status, handshakes.length]).toEqual([expected, expected === 101 ? 1 : 0]);
  });

  test('auth and rate limits guard the handshake', async () => {
    const cookie = `token=${userToken()}`;
    expect((await connect('/private')).status).toBe(401);
    expect((await connect('/private', { cookie, origin: 'https://other.test' })).status).toBe(403);
    for (const headers of [bearer(userToken()), { cookie, origin: scene.gateway.url }]) {
      expect((await connect('/private', headers)).status).toBe(101);
      expect(handshakes[0].headers['x-user-id']).toBe('ann');
    }
    expect([(await connect('/limited')).status, (await connect('/limited')).status]).toEqual([101, 429]);
  });

  test("an upstream's refusal is relayed, and its silence is 504", async () => {
    expect((await connect('/open/refused')).status).toBe(409);
    expect((await connect('/brisk')).status).toBe(504);
    await until(() => handshakes.every(({ socket }) => socket.destroyed));
  });

  test('a route without websocket never upgrades', async () => {
    expect((await connect('/plain')).status).not.toBe(101);
    expect(handshakes).toEqual([]);
  });

  test('an offer of another protocol is ignored, and its body is kept', async () => {
    handshakes.length = 0;
    const headers = { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': 'AAMAAABk' };
    expect((await scene.request('/api/open/x', { headers })).status).toBe(200);
    expect((await scene.request('/api/plain', { method: 'POST', headers, body: 'hello' })).status).toBe(200);
    expect([handshakes, String(scene.seen[1].body)]).toEqual([[], 'hello']);
  });

  test('a client that resets its handshake harms nobody', async () => {
    handshakes.length = 0;
    const headers = {
      connection: 'upgrade',
      upgrade: 'websocket',
      'sec-websocket-version': 13,
      'sec-websocket-key': randomBytes(16).toString('base64'),
    };
    const { req } = open(scene.gateway.url, '/api/open/silent', { headers });
    req.end();
    await until(() => handshakes.length);
    req.socket.resetAndDestroy();
    await until(() => handshakes[0].socket.destroyed, 5000);
    expect((await connect('/open')).status).toBe(101);
  });
});

const openssl = findTool(['openssl'], 'install the openssl package');

/** An HTTPS server on loopback whose certificate, for `address`, is its own authority. */
async function startSecure(address) {
  const options = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -keyout - -subj /CN=test`;
  const args = [...options.split(' '), '-addext', `subjectAltName=IP:${address}`];
  const pem = String(execFileSync(openssl, args, { stdio: 'pipe' }));
  const server = https.createServer({ key: pem, cert: pem }, (_, res) => res.end('secure'));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    server,
    url: `https://127.0.0.1:${server.address().port}`,
    ca: pem.slice(pem.indexOf('-----BEGIN CERT')),
  };
}

const TLS_ROUTES = `
version: 1
upstreams:
  trusted: { url: "\${SECURE}", ca: ca.pem }
  untrusted: { url: "\${SECURE}" }
  other-ca: { url: "\${SECURE}", ca: misnamed.pem }
  misnamed: { url: "\${MISNAMED}", ca: misnamed.pem }
routes:
  trusted: { path: /trusted, proxy: { upstream: trusted } }
  untrusted: { path: /untrusted, proxy: { upstream: untrusted } }
  other-ca: { path: /other-ca, proxy: { upstream: other-ca } }
  misnamed: { path: /misnamed, proxy: { upstream: misnamed } }
`;

describe.skipIf(!openssl).each(MOUNTS)('HTTPS and loops under %s', (mount) => {
  let servers = [];
  const scene = proxyScenario(mount, TLS_ROUTES, async () => {
    servers = await Promise.all(['127.0.0.1', '127.0.0.2'].map(startSecure));
    const [secure, misnamed] = servers;
    return {
      env: { SECURE: secure.url, MISNAMED: misnamed.url },
      files: { 'ca.pem': secure.ca, 'misnamed.pem': misnamed.ca },
    };
  });
  afterAll(() => {
    for (const { server } of servers) server.close().closeAllConnections();
  });

  test('a private CA is trusted for its own upstream only, and the name must match', async () => {
    expect((await scene.request('/api/trusted')).text).toBe('secure');
    for (const route of ['untrusted', 'other-ca', 'misnamed']) {
      const { json, text } = await scene.request(`/api/${route}`);
      expect(json).toMatchObject({
        status: 502,
        code: 'upstream_failed',
        detail: expect.stringMatching(/TLS/),
      });
      expect(text).not.toContain('127.0.0');
    }
  });

  test('a route that forwards to itself is stopped, and one that calls another is not', async () => {
    // The gateway's port is known only now, so these routes arrive by reload.
    writeFileSync(
      scene.gateway.file,
      `
version: 1
upstreams:
  self: { url: "${scene.gateway.url}/api" }
  own-self: { url: "${scene.gateway.url}/api", transparent: true }
  real: { url: "\${UPSTREAM}" }
routes:
  loop: { path: /loop, proxy: { upstream: self, path: /loop } }
  ping: { path: /ping, proxy: { upstream: own-self, path: /pong } }
  pong: { path: /pong, proxy: { upstream: self, path: /ping } }
  cached: { path: /cached, cache: 1m, timeout: 2s, proxy: { upstream: self, path: /cached } }
  composed: { path: /composed, compose: { again: { upstream: self, path: /composed } } }
  outer: { path: /outer, proxy: { upstream: self, path: /inner } }
  inner: { path: /inner, proxy: { upstream: real } }
`,
    );
    await until(async () => (await scene.request('/api/inner')).status === 200);
    expect((await scene.request('/api/outer')).json).toEqual({ ok: true });
    for (const route of ['loop', 'ping', 'cached', 'composed']) {
      const { status, headers } = await scene.request(`/api/${route}`);
      expect([route, status]).toEqual([route, 502]);
      await until(() => scene.gateway.output().includes(headers['x-request-id']));
      expect(scene.gateway.logs().filter((line) => line.route === route).length).toBeLessThan(20);
    }
  });
});
