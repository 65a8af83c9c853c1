import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { generateOpenApi } from '../../../gateway/codegen/openapi.ts';
import { loadConfig } from '../../../gateway/routes-file/load.ts';
import { explainGuards } from '../../../gateway/runtime/pipeline.ts';
import { signInConfig } from '../../support/sign-in.ts';

/** Loads the routes file after setting each dotted path of `changes`. */
function load(changes = {}) {
  const config = signInConfig('https://backend.test', 'https://blog.test');
  for (const [path, value] of Object.entries(changes)) {
    const keys = path.split('.');
    keys.slice(0, -1).reduce((part, key) => part[key], config)[keys.at(-1)] = value;
  }
  const dir = mkdtempSync(join(tmpdir(), 'postern-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  writeFileSync(join(dir, 'routes.yaml'), JSON.stringify(config, null, 1));
  return loadConfig(join(dir, 'routes.yaml'), { env: {} });
}

const step = { upstream: 'backend', credentials: false };
const composed = (a) => ({ 'routes.login.proxy': undefined, 'routes.login.compose': { a } });

test.each([
  [{ 'routes.login.cache': '1m' }, 'cannot have a cache'],
  [composed({ ...step, cache: '1m' }), 'cannot have a cache'],
  [{ 'routes.login.signIn': null }, 'signIn'],
  [{ 'routes.login.signIn.user': undefined }, '"user" is missing'],
  [{ 'routes.login.signIn.auth': 'user' }, 'unknown auth "user"'],
  [
    { 'auth.keys': { jwt: { jwks: 'https://id.test' } }, 'routes.login.signIn.auth': 'keys' },
    'needs a "session"',
  ],
  [{ 'routes.login.signIn.errorUrl': '//else.test' }, 'a path on your site'],
  [{ 'routes.login.proxy': undefined, 'routes.login.local': true }, 'not with local'],
  [{ 'auth.users.session.refresh': 'renw' }, 'unknown route "renw"'],
  [{ 'auth.users.session.refresh': 'me' }, 'needs "signIn"'],
  [{ 'auth.users.session.perUser': 0 }, 'perUser'],
  [{ 'routes.renew.methods': ['PUT'] }, 'must take POST'],
  [{ 'routes.renew.path': '/renew/[id]' }, 'parameters in its path'],
  [{ 'routes.renew.auth': 'users' }, 'no credentials'],
  [{ 'routes.me.path': '/auth/logout' }, 'belongs to the login'],
  [{ publicUrl: undefined }, 'needs "publicUrl"'],
  [{ 'upstreams.backend.credentials': {} }, 'one of oauth, user'],
  [{ 'upstreams.backend.credentials': { user: { scheme: 'a b' } } }, 'one word'],
  [
    {
      'upstreams.backend.credentials': { user: { header: 'x-who' } },
      'upstreams.backend.headers': { 'X-Who': 'a' },
    },
    'sets this header',
  ],
])('%j is refused', (changes, message) => {
  expect(() => load(changes)).toThrow(message);
});

test.each([
  [{ 'routes.login.rateLimit': undefined }, 'without limit'],
  [{ 'routes.login.rateLimit': { limit: '10/1m', by: 'route' } }, 'without limit'],
  [{ 'routes.renew.internal': undefined }, 'anyone can call the refresh route'],
  [{ 'auth.users.session.refresh': undefined, 'routes.renew': undefined }, 'never used'],
  [{ 'routes.login.signIn.token': 'bdy.access' }, '"bdy" is always missing'],
  [composed(step), 'becomes a 502'],
])('%j gets a warning', (changes, message) => {
  expect(load(changes).warnings.map((each) => each.message)).toEqual([expect.stringContaining(message)]);
});

test('the default limit counts, and the default cache does not apply', () => {
  const { config, warnings } = load({
    defaults: { cache: '1m', rateLimit: '9/1m' },
    'routes.login.rateLimit': undefined,
  });
  expect([warnings, config.routes.login.cache, config.auth.users.session.perUser]).toEqual([
    [],
    undefined,
    100,
  ]);
});

test('explain and OpenAPI show a sign-in', () => {
  const { config } = load();
  expect(explainGuards(config.routes.login)[0]).toMatch(/^signs in to users.*token from body.access/);
  const { paths, components } = generateOpenApi(config);
  expect(Object.keys(paths)).toEqual(['/login', '/me']);
  expect(paths['/login'].post['x-signs-in']).toBe('users');
  expect(Object.keys(paths['/login'].post.responses)).toEqual(expect.arrayContaining(['401', '403', '503']));
  expect(components.securitySchemes.users).toMatchObject({ in: 'cookie', name: 'postern-users' });
});
