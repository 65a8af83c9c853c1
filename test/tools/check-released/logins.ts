import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolder } from '../../bench/processes.ts';
import { ROOT } from '../../support/gateway.ts';
import { sendJson, startUpstream, until } from '../../support/http.ts';
import { CLIENT_SECRET, startIdentity, Visitor } from '../../support/identity.ts';
import { startRedis } from '../../support/redis.ts';
import { startNode } from './builds.ts';

const SHOP = 'https://shop.test';
/** In seconds. So short that the check can wait for a refresh. */
const TOKEN_LIFETIME = 3;

const ROUTES = `version: 1
publicUrl: ${SHOP}
auth: { users: { oidc: { issuer: "\${ISSUER}", clientId: shop, clientSecret: "\${CLIENT_SECRET}" } } }
upstreams: { shop: { url: "\${ORIGIN}", credentials: user } }
routes: { me: { path: /me, auth: users, proxy: { upstream: shop } } }`;

export async function checkLogins(release) {
  const [identity, redis] = await Promise.all([startIdentity({ lifetime: TOKEN_LIFETIME }), startRedis()]);
  const origin = await startUpstream((req, res) => sendJson(res, { token: req.headers.authorization }));
  const file = join(scratchFolder(), 'routes.yaml');
  writeFileSync(file, ROUTES);
  const env = {
    GATEWAY_CONFIG: file,
    REDIS_URL: redis.url,
    ORIGIN: origin.url,
    ISSUER: identity.issuer,
    CLIENT_SECRET,
  };
  const [old, current] = await Promise.all([release.root, ROOT].map((root) => startNode(root, env)));
  try {
    await Promise.all([shareLogin(identity, 'ann', old, current), shareLogin(identity, 'bob', current, old)]);
    assert.ok(identity.refreshes >= 2);
  } finally {
    await Promise.all([old, current, origin, redis, identity].map((part) => part.close()));
  }
}

/** One login's whole life, with each step taken on the node that did not take the last. */
async function shareLogin(identity, name, first, second) {
  const visitor = new Visitor({ [SHOP]: first.url, [identity.issuer]: identity.url });
  const send = (node, path, options) => visitor.send(`${SHOP}/api${path}`, { ...options, via: node.url });
  async function tokenAt(node) {
    const reply = await send(node, '/me');
    assert.equal(reply.status, 200, reply.text);
    return reply.json.token;
  }

  const callback = await visitor.startLogin(SHOP, `login_hint=${name}`);
  assert.equal((await visitor.send(callback, { via: second.url })).status, 303);
  assert.equal((await send(first, '/auth/session')).json.user.sub, name);

  const token = await tokenAt(first);
  await until(async () => (await tokenAt(second)) !== token, 30_000);
  assert.notEqual(await tokenAt(first), token);

  // The browser drops the cookie at logout, so it is sent by hand to show that the login itself has ended.
  const cookie = visitor.cookieHeader(SHOP);
  await send(second, '/auth/logout', { method: 'POST', headers: { origin: SHOP } });
  await until(async () => (await send(first, '/me', { headers: { cookie } })).status === 401);
}
