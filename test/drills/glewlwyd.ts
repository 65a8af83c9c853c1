// Debian's Glewlwyd as a second real provider. The drill runs an instance of its own, on loopback.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { generateKeyPairSync } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { launchServer, scratchFolder } from '../bench/processes.ts';
import { freePort, request, sendJson, until } from '../support/http.ts';
import { CLIENT_SECRET, Visitor } from '../support/identity.ts';

const SHOP = 'https://shop.test';
const PROGRAMS = { glewlwyd: '/usr/bin/glewlwyd', sqlite3: '/usr/bin/sqlite3' };
const MODULES = '/usr/lib/glewlwyd';
const SCHEMA = '/usr/share/dbconfig-common/data/glewlwyd/install/sqlite3';
/** The account that the schema creates in a new database. */
const ADMIN = { username: 'admin', password: 'password' };
const PASSWORD = 'the password of every user';
/** In seconds. */
const TOKEN_LIFETIME = 3;

function requirePrograms() {
  const missing = Object.keys(PROGRAMS).filter((name) => !existsSync(PROGRAMS[name]));
  if (missing.length === 0) return;
  throw new Error(
    `Not run: ${missing.join(' and ')} must be installed. On Debian: apt-get install glewlwyd sqlite3, and choose "No configuration".`,
  );
}

async function startGlewlwyd(drill) {
  const folder = scratchFolder();
  const [database, settings] = ['glewlwyd.db', 'glewlwyd.conf'].map((name) => join(folder, name));
  const port = await freePort();
  // The schema gives clients one such address, and the plugin reads a list under another name.
  const schema = readFileSync(SCHEMA, 'utf8').replace(
    '"post_logout_redirect_uri":{"multiple":false',
    '"post_logout_redirect_uris":{"multiple":true',
  );
  execFileSync(PROGRAMS.sqlite3, [database], { input: schema });
  writeFileSync(
    settings,
    `port=${port}
    bind_address="127.0.0.1"
    external_url="http://127.0.0.1:${port}"
    login_url="login.html"
    api_prefix="api"
    log_mode="console"
    log_level="INFO"
    cookie_secure=0
    admin_scope="g_admin"
    profile_scope="g_profile"
    user_module_path="${MODULES}/user"
    client_module_path="${MODULES}/client"
    user_auth_scheme_module_path="${MODULES}/scheme"
    plugin_module_path="${MODULES}/plugin"
    hash_algorithm="SHA512"
    database={ type="sqlite3" path="${database}" };`,
  );
  const server = drill.own(await launchServer([PROGRAMS.glewlwyd, `--config-file=${settings}`], port));
  const call = async (visitor, method, path, json) => {
    const reply = await visitor.send(`${server.url}/api${path}`, { method, json });
    assert.equal(reply.status, 200, `Glewlwyd: ${method} ${path}: ${reply.text}\n${server.output()}`);
    return reply;
  };
  const admin = new Visitor({ [server.url]: server.url });
  await call(admin, 'POST', '/auth/', ADMIN);
  return {
    url: server.url,
    issuer: `${server.url}/api/oidc`,
    call,
    administer: (method, path, json) => call(admin, method, path, json),
  };
}

function openIdPlugin(issuer) {
  const { privateKey, publicKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const parameters = {
    iss: issuer,
    'jwt-type': 'rsa',
    'jwt-key-size': '256',
    key: privateKey.export({ type: 'pkcs1', format: 'pem' }),
    cert: publicKey.export({ type: 'spki', format: 'pem' }),
    'jwks-show': true,
    'access-token-duration': TOKEN_LIFETIME,
    'refresh-token-duration': 3600,
    'code-duration': 60,
    'refresh-token-one-use': 'always',
    'auth-type-code-enabled': true,
    'auth-type-refresh-enabled': true,
    'pkce-allowed': true,
    'subject-type': 'public',
    'name-claim': 'mandatory',
    'introspection-revocation-allowed': true,
    'introspection-revocation-allow-target-client': true,
    'session-management-allowed': true,
    'session-cookie-name': 'sid',
    'session-cookie-expiration': 3600,
    'back-channel-logout-allowed': true,
  };
  return { module: 'oidc', name: 'oidc', display_name: 'OpenID', parameters };
}

const shopClient = (gateway) => ({
  client_id: 'shop',
  enabled: true,
  confidential: true,
  password: CLIENT_SECRET,
  scope: ['openid'],
  authorization_type: ['code', 'refresh_token'],
  token_endpoint_auth_method: ['client_secret_basic', 'client_secret_post'],
  redirect_uri: [`${SHOP}/api/auth/callback`],
  post_logout_redirect_uris: [`${SHOP}/`],
  backchannel_logout_uri: `${gateway.url}/api/auth/backchannel-logout`,
  backchannel_logout_session_required: 'true',
});

async function glewlwyd(drill) {
  requirePrograms();
  const provider = await startGlewlwyd(drill);
  const { issuer } = provider;
  const site = await drill.upstream(({ headers }, res) => sendJson(res, headers.authorization));
  const oidc = { issuer, clientId: 'shop', clientSecret: '${CLIENT_SECRET}', scopes: ['openid'] };
  const gateway = await drill.gateway(
    {
      publicUrl: SHOP,
      auth: { users: { oidc } },
      upstreams: { shop: { url: site.url, credentials: 'user' } },
      routes: { me: { path: '/me', auth: 'users', proxy: { upstream: 'shop' } } },
    },
    { env: { CLIENT_SECRET } },
  );
  await provider.administer('POST', '/mod/plugin/', openIdPlugin(issuer));
  await provider.administer('POST', '/client/', shopClient(gateway));

  const ask = (user, path, options) => user.send(`${SHOP}/api${path}`, options);
  const profileWith = (authorization) =>
    request(provider.url, '/api/oidc/userinfo', { headers: { authorization } });
  const refreshTokensOf = async (user) => (await provider.call(user, 'GET', '/oidc/token')).json;
  const liveRefreshTokens = async (user) => (await refreshTokensOf(user)).filter(({ enabled }) => enabled);
  const refreshes = (result) => gateway.metric('postern_login_refreshes_total', `"${result}"`);
  const outliveToken = () => sleep(TOKEN_LIFETIME * 1000 + 100);

  /** Makes the calls that Glewlwyd's login page would. */
  async function signIn(username) {
    const account = { username, name: username, password: PASSWORD, enabled: true };
    await provider.administer('POST', '/user/', { ...account, scope: ['openid', 'g_profile'] });
    const user = new Visitor({ [SHOP]: gateway.url, [provider.url]: provider.url });
    await provider.call(user, 'POST', '/auth/', { username, password: PASSWORD });
    await provider.call(user, 'PUT', '/auth/grant/shop/', { scope: 'openid' });
    const authorization = (await ask(user, '/auth/login')).headers.location;
    const callback = await user.follow(`${authorization}&g_continue`, (url) => url.startsWith(SHOP));
    const landed = await user.send(callback);
    assert.equal(landed.status, 303, landed.text + gateway.output());
    return user;
  }

  async function refreshing() {
    const ann = await signIn('ann');
    for (let round = 0; round < 3; round++) {
      await outliveToken();
      const replies = await Promise.all(Array.from({ length: 20 }, () => ask(ann, '/me')));
      assert.deepEqual(new Set(replies.map(({ status }) => status)), new Set([200]), gateway.output());
      assert.equal((await profileWith(replies[0].json)).status, 200, 'The refreshed token is not accepted.');
    }
    assert.equal(await refreshes('ok'), 3);
    assert.equal((await ask(ann, '/auth/session')).json.user.name, 'ann');
    drill.report('login, and three refreshes with one-time tokens for 60 requests');
  }

  async function refusedRefresh() {
    const bob = await signIn('bob');
    await provider.call(bob, 'DELETE', '/oidc/token');
    await outliveToken();
    assert.equal((await ask(bob, '/me')).status, 401, gateway.output());
    assert.equal(await refreshes('invalid_grant'), 1);
    drill.report('a refresh token that the user has withdrawn ends the login with 401');
  }

  async function revocation() {
    const cy = await signIn('cy');
    assert.equal((await liveRefreshTokens(cy)).length, 1);
    const { location } = (await ask(cy, '/auth/logout', { method: 'POST' })).headers;
    assert.deepEqual(await liveRefreshTokens(cy), [], 'The refresh token was not revoked.');
    const next = await cy.send(location);
    assert.equal(new URL(next.headers.location).searchParams.get('callback_url'), `${SHOP}/`);
    drill.report("a logout revokes the refresh token, and the provider's logout accepts the way back");
  }

  async function backchannelLogout() {
    const [dee, eve] = [await signIn('dee'), await signIn('eve')];
    await provider.call(dee, 'DELETE', `/oidc/session/${dee.cookies(provider.url).get('sid')}`);
    await until(async () => (await gateway.metric('postern_logouts_total', '"provider"')) === 1);
    assert.deepEqual([(await ask(dee, '/me')).status, (await ask(eve, '/me')).status], [401, 200]);
    drill.report("a back-channel logout ends that user's login, and no other");
  }

  for (const step of [refreshing, refusedRefresh, revocation, backchannelLogout]) await step();
}

export const providerDrills = { glewlwyd };
