import { expect, it, vi } from 'vitest';
import { check } from '../../../gateway/cli/check.ts';
import { Secrets } from '../../../gateway/core/secrets.ts';
import { maskConfig } from '../../../gateway/routes-file/mask.ts';
import { failure, load, withRoute, write } from './support.ts';

const maskText = (text, secrets) => new Secrets(secrets).mask(text);

const SECRET = 'Zq81xWv';

it.each([
  `auth: { a: { jwt: { secret: ${SECRET} } } }`,
  `auth: { a: { jwt: { secrte: ${SECRET} } } }`,
  `auth: { a: { jwt: { secret: abc,${SECRET} } } }`,
  `auth: { a: { jwt: { secret:${SECRET} } } }`,
  `auth:\n  a:\n    jwt:\n\t\t\tsecret: ${SECRET}`,
  `auth:\n  a:\n    jwt:\n      secret: "${SECRET}`,
  `auth:\n  a:\n    jwt:\n      secret: *${SECRET}`,
  `auth:\n  a:\n    jwt:\n      secret: !${SECRET}`,
  `auth:\n  a:\n    jwt:\n      secret: |${SECRET}`,
  `auth:\n  a:\n    jwt:\n      secret: \${A:-${SECRET}}`,
  `auth:\n  a:\n    jwt:\n      secret: a\${${SECRET}!}`,
  `auth:\n  a:\n    apiKey:\n      keys:\n        url: x\n        url: ${SECRET}`,
  `auth:\n  a:\n    webhook:\n      scheme: x # was ${SECRET}`,
  `upstreams: { u: { url: "https://me:${SECRET}@example.com" } }`,
  `upstreams: { u: { url: "me:${SECRET}@example.com" } }`,
  `upstreams: { u: { url: "https://example.com?a=1&k=${SECRET}" } }`,
  `upstreams: { u: { url: "https://example.com/bot1:${SECRET}0123456789abc", bad: 1 } }`,
  `upstreams:\n  u:\n    query: { k: ${SECRET}, b: \${B} }`,
  `upstraems: { u: { query: { k: ${SECRET} } } }`,
  `x-key: &k ${SECRET}\nauth: { a: { jwt: { secret: *k } } }`,
  `routes:\n  r:\n    proxy: { headers: { authorization: Bearer ${SECRET} }, bad: 1 }`,
  `routes:\n  r:\n    path: /a\n    local: true\n    timeout: \${API_TOKEN}`,
  `auth: { a: { jwt: ${SECRET} } }`,
  `auth: { a: { apiKey: ${SECRET} } }`,
  `auth: { a: { apiKey: { keys: ${SECRET} } } }`,
  `auth: { a: { apiKey: { header: a b, keys: { k: ${SECRET} } } } }`,
  `auth: { a: { jwt: { cookie: { secret: ${SECRET} } } } }`,
  `publicUrl: "htp://me:${SECRET}@example.com"`,
  `upstreams: { u: { url: "https://u.test", headers: "x-key: ${SECRET}" } }`,
  `upstreams: { u: { url: "https://u.test", cert: a.pem, key: ${SECRET} } }`,
  `upstreams: { u: { url: "https://u.test", ca: "-----BEGIN PRIVATE KEY----- ${SECRET}" } }`,
  `routes: { r: { path: /a, local: true, query: { token: { type: integer, default: ${SECRET} } } } }`,
])('shows no secret in the error for %j', (text) => {
  const { diagnostics, message } = failure(`version: 1\n${text}`, { API_TOKEN: SECRET });
  expect(message + JSON.stringify(diagnostics)).not.toContain(SECRET);
});

const upstreamWith = (setting) => `upstreams:\n  u:\n    url: https://u.test\n    ${setting}`;

it.each([
  ['publicUrl: htp://shop.test', 'htp://shop.test'],
  ['clientAddressHeader: x real ip', 'x real ip'],
  [upstreamWith('maxConnectionAge: 5 minuts'), '5 minuts'],
  [upstreamWith('health: { path: healthz }'), 'healthz'],
  [upstreamWith('credentials: usr'), 'usr'],
  [upstreamWith('dropHeaders: [x y]'), '[x y]'],
  [upstreamWith('ca: certs/ca.pem'), 'certs/ca.pem'],
  [upstreamWith('headers: { x-id: "${params.id}" }'), '${params.id}'],
  [upstreamWith('headers: { x-id: "${API-KEY}" }'), '${API-KEY}'],
  ['routes: { r: { path: /a, local: true, query: { token: { minLength: -1 } } } }', 'minLength: -1'],
  [
    'auth: { s: { session: {} } }\nroutes: { r: { path: /a, run: go, signIn: { auth: s, token: access( } } }',
    'token: access(',
  ],
])('shows the mistake in %j, which is no secret', (text, mistake) => {
  const sources = failure(`version: 1\n${text}`).diagnostics.map(({ source }) => source);
  expect(sources).toContainEqual(expect.stringContaining(mistake));
});

const FILE = `version: 1
upstreams:
  api:
    url: http://127.0.0.1:1/bot\${BOT_TOKEN}
    query: { k: "\${K}", appid: literal-id, units: metric }
    headers: { authorization: "Bearer \${T}", accept: application/json }
auth:
  partners: { apiKey: { keys: { acme: [abc, "\${A}"] } } }
routes:
  r:
    path: /a
    auth: partners
    timeout: \${WAIT}
    proxy: { upstream: api, query: { x: "\${X}" } }`;
const ENV = {
  BOT_TOKEN: 'bot-value',
  K: 'k-value',
  T: 't-value',
  A: 'a-value',
  X: 'long-x-value',
  WAIT: '1000ms',
};
const SECRETS = [
  'bot-value',
  'k-value',
  't-value',
  'Bearer t-value',
  'a-value',
  'long-x-value',
  'literal-id',
  'abc',
];

it('lists the secrets, and not the plain settings beside them', () => {
  expect(load(FILE, ENV).secrets.toSorted()).toEqual(SECRETS.toSorted());
});

it('masks a copy of the config', () => {
  const { config, secrets } = load(FILE, ENV);
  const masked = maskConfig(config, secrets);
  for (const secret of SECRETS) expect(JSON.stringify(masked)).not.toContain(secret);
  expect(masked.upstreams.api).toMatchObject({ origin: 'http://127.0.0.1:1', basePath: '/bot***' });
  expect(config.upstreams.api.query.k).toBe('k-value');
});

it('masks text however a secret is spelled', () => {
  const secrets = ['a b/"c', 'a b/"c-longer', '1', ''];
  const text = '1 a b/"c-longer a%20b%2F%22c a+b%2F%22c a b/\\"c';
  expect(maskText(text, secrets)).toBe('1 *** *** *** ***');
  expect(maskText(text, [])).toBe(text);
});

async function run(args, env) {
  const spies = [process.stdout, process.stderr].map((stream) =>
    vi.spyOn(stream, 'write').mockReturnValue(true),
  );
  try {
    const code = await check(args, env);
    const [out, err] = spies.map((spy) => spy.mock.calls.map(([text]) => text).join(''));
    return { code, out, err };
  } finally {
    for (const spy of spies) spy.mockRestore();
  }
}

it('check --json prints masked JSON, with warnings apart', async () => {
  const { code, out, err } = await run([write('check.yaml', FILE), '--json'], ENV);
  expect(code).toBe(0);
  expect(JSON.parse(out).routes.r.timeout).toBe(1000);
  expect(err).toContain('warning: upstreams.api.query.appid: a secret is written in the file');
  for (const secret of SECRETS) expect(out + err).not.toContain(secret);
});

it('check reads GATEWAY_CONFIG, and exits with 1 on errors', async () => {
  const good = await run([], { ...ENV, GATEWAY_CONFIG: write('check.yaml', FILE) });
  expect(good.out).toContain('is valid: 1 route, 1 upstream, 2 warnings.');
  const bad = await run([write('check.yaml', withRoute('path: /a'))], {});
  expect(bad).toMatchObject({ code: 1, out: '', err: expect.stringContaining('Found 2 errors.') });
  await expect(run(['--jsno'], {})).rejects.toThrow('Unknown option');
});

const ALL_FROM_VARIABLES = `version: 1
publicUrl: \${PUBLIC_URL}
trustedProxies: \${PROXIES}
cors: { origins: "\${ORIGINS}", credentials: true }
upstreams:
  api: { url: "https://\${HOST}:\${PORT}", ca: "\${CA}", budget: "\${RATE}", headers: { x-key: "\${API_KEY}" } }
auth:
  users: { oidc: { issuer: "\${ISSUER}", clientId: "\${ID}", clientSecret: "\${SECRET}" } }
routes:
  a: { path: /a, auth: users, timeout: "\${WAIT}", proxy: { upstream: api } }
  b: { path: /b, rateLimit: "\${RATE}", fetch: { allow: "\${HOST}", allowPrivate: "\${RANGES}" } }
  c: { path: "/c/[...file]", signed: true, image: { dir: "\${DIR}", widths: "\${WIDTHS}" } }
`;

it('check --allow-unset stands in for unset variables and lists them, with no warning', async () => {
  const file = write('check.yaml', ALL_FROM_VARIABLES);
  expect((await run([file], {})).code).toBe(1);
  const { code, err } = await run([file, '--allow-unset', '--strict'], { ID: 'app' });
  expect(err).toBe(
    'Not set, so their values were not checked: API_KEY, CA, DIR, GATEWAY_SIGNING_KEY, HOST, ISSUER, ORIGINS, ' +
      'PORT, PROXIES, PUBLIC_URL, RANGES, RATE, SECRET, WAIT, WIDTHS.\n\n',
  );
  expect(code).toBe(0);
});

it.each([
  [
    'a slip in the file',
    ALL_FROM_VARIABLES.replace('upstream: api', 'upstream: apii'),
    {},
    'unknown upstream',
  ],
  [
    'a misspelt key whose value is not set',
    ALL_FROM_VARIABLES.replace('budget:', 'bugdet:'),
    {},
    'unknown key "bugdet"',
  ],
  ['a wrong value that is set', ALL_FROM_VARIABLES, { WAIT: 'soon' }, 'is not a duration'],
  ['files that cannot be found', 'version: 1\ninclude: ${TEAMS}/*.yaml', {}, 'TEAMS is not set'],
  ['a short signing key', ALL_FROM_VARIABLES, { GATEWAY_SIGNING_KEY: 'short' }, 'shorter than'],
  ['a route that cannot be made out', withRoute('path: ${WHERE}', 'local: true'), {}, 'WHERE is not set'],
])('check --allow-unset still fails on %s', async (_, text, env, message) => {
  const result = await run([write('check.yaml', text), '--allow-unset'], env);
  expect(result).toMatchObject({ code: 1, err: expect.stringContaining(message) });
});
