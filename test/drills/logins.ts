import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { number } from '../bench/figures.ts';
import { launch } from '../bench/processes.ts';
import { ROOT } from '../support/gateway.ts';
import { sendJson, until } from '../support/http.ts';
import { CLIENT_SECRET, startIdentity, Visitor } from '../support/identity.ts';
import { startRedis } from '../support/redis.ts';
import { PASSWORD, signInConfig, startSimpleJwt } from '../support/sign-in.ts';
import { tallied } from './traffic.ts';

const SHOP = 'https://shop.test';

/** In seconds. */
const TOKEN_LIFETIME = 5;

/** Each way to sign in gives its part of the routes file, and the means to sign in and to turn refreshes away. */
async function atProvider(drill) {
  const identity = drill.own(await startIdentity({ lifetime: TOKEN_LIFETIME }));
  const owners = new Map();
  identity.provider.on('access_token.saved', ({ jti, accountId }) => owners.set(`Bearer ${jti}`, accountId));
  const site = await drill.upstream(({ headers }, res) =>
    sendJson(res, { owner: owners.get(headers.authorization) }),
  );
  const oidc = { issuer: identity.issuer, clientId: 'shop', clientSecret: '${CLIENT_SECRET}' };
  return {
    config: {
      publicUrl: SHOP,
      auth: { users: { oidc } },
      upstreams: { backend: { url: site.url, credentials: 'user' } },
    },
    places: { [identity.issuer]: identity.url },
    signIn: (visitor, name) => visitor.signIn(SHOP, name).catch(() => false),
    issuer: identity,
    refreshPath: '/token',
    reused: () => identity.revoked,
  };
}

async function atBackend(drill) {
  const backend = drill.own(await startSimpleJwt({ lifetime: TOKEN_LIFETIME }));
  return {
    config: signInConfig(backend.url, SHOP),
    async signIn(visitor, username) {
      const json = { username, password: PASSWORD };
      return (await visitor.send(`${SHOP}/api/login`, { method: 'POST', json })).status === 200;
    },
    issuer: backend,
    refreshPath: '/api/token/refresh/',
    reused: () => backend.reused,
  };
}

async function logins(drill, { config: own, places, signIn, issuer, refreshPath, reused }) {
  const redis = drill.own(await startRedis());
  const guarded = { auth: 'users', timeout: '3s', proxy: { upstream: 'backend' } };
  const routes = {
    ...own.routes,
    me: { path: '/me', ...guarded },
    kept: { path: '/kept', cache: '2s', ...guarded },
  };
  const config = { ...own, routes };
  const start = async () => {
    const node = await drill.gateway(config, { env: { REDIS_URL: redis.url, CLIENT_SECRET } });
    await until(async () => (await node.health()) === 'ok');
    return node;
  };
  const nodes = [await start(), await start()];
  const users = [];
  while (users.length < drill.size(200, 12)) {
    const visitor = Object.assign(new Visitor({ [SHOP]: nodes[0].url, ...places }), {
      name: `user${users.length}`,
    });
    await until(() => signIn(visitor, visitor.name));
    users.push(visitor);
  }

  const outcomes = [];
  let running = true;
  const ask = async (user, node, path) => {
    const reply = await user.send(SHOP + path, { via: node.url }).catch(() => ({ status: 'no connection' }));
    outcomes.push(reply.status);
    drill.expect(
      reply.status !== 200 || reply.json.owner === user.name,
      `${user.name} got the reply of ${reply.text}.`,
    );
    return reply.status;
  };
  const load = users.map(async (user) => {
    while (running) {
      await Promise.all(
        nodes.map((node, at) => ask(user, node, (at + outcomes.length) % 2 ? '/api/me' : '/api/kept')),
      );
      await sleep(200 + Math.random() * 600);
    }
  });
  const pause = () => sleep(drill.size(8000, 2500));

  await pause();
  for (const node of nodes) appendFileSync(node.file, '\n# saved again\n');
  await pause();
  redis.freeze();
  await sleep(drill.size(6000, 1500));
  redis.thaw();
  await pause();

  // A node that dies between the issuer's rotation and its own write takes the only copy of that token with
  // it. No client can prevent that, so the issuer turns refreshes away while the node is killed.
  issuer.intercept = (req, res) => req.url === refreshPath && !sendJson(res, {}, 503);

  await sleep(1000);
  await nodes[0].close();
  issuer.intercept = undefined;
  nodes[0] = await start();
  await pause();
  running = false;
  await Promise.all(load);

  // A lock that the killed node held lasts half a minute.
  const last = await Promise.all(
    users.map((user) => until(async () => (await ask(user, nodes[0], '/api/me')) !== 503, 45_000)),
  );
  drill.report(
    `${last.length} users, ${number(issuer.refreshes)} refreshes, ${number(outcomes.length)} requests: ${tallied(outcomes)}`,
  );
  drill.expect(issuer.refreshes > users.length, 'Hardly any token was refreshed.');
  drill.atMost(
    'requests that found their user signed out',
    outcomes.filter((status) => status === 401).length,
    0,
  );
  drill.atMost('refresh tokens used twice', reused(), 0);
}

/** In a process of its own, so that the heap holds little else. */
async function loginMemory(drill) {
  const count = drill.size(100_000, 5000);
  const script = `
    import { randomBytes } from 'node:crypto';
    import { LocalLogins } from './dist/store/local-logins.js';
    import { Sessions } from './dist/guards/auth/login/sessions.js';
    import { Provider } from './dist/guards/auth/oidc/provider.js';
    const used = () => (gc(), process.memoryUsage().heapUsed + process.memoryUsage().external);
    const text = (length) => randomBytes(length / 2).toString('hex');
    const before = used();
    const sessions = new Sessions({ idle: 1e8, max: 1e8 }, new Provider('users', {}), { store: new LocalLogins(2 ** 28) });
    const ids = [];
    for (let user = 0; user < ${count}; user++) {
      const tokens = { accessToken: text(600), idToken: text(800), refreshToken: text(60) };
      const id = await sessions.start({ claims: { sub: text(36), sid: text(36) }, profile: { name: text(20), email: text(30) }, scope: 'openid', ...tokens, issuedAt: Date.now(), startedAt: Date.now() });
      if (user < 10) ids.push(id);
      else sessions.userOf(id);
    }
    console.log(JSON.stringify([used() - before, ids.every((id) => sessions.userOf(id))]));`;
  const run = drill.own(
    launch([process.execPath, '--expose-gc', '--input-type=module', '-e', script], { cwd: ROOT }),
  );
  if ((await run.exited) !== 0) throw new Error(run.output());
  const [bytes, allKept] = JSON.parse(run.output());
  drill.expect(allKept, 'The first logins were displaced.');
  drill.atMost(`${number(count)} logins with 1.5 kB of tokens each`, bytes / 2 ** 20, 330, ' MB');
}

export const loginDrills = {
  logins: async (drill) => logins(drill, await atProvider(drill)),
  'logins-session': async (drill) => logins(drill, await atBackend(drill)),
  'logins-memory': loginMemory,
};
