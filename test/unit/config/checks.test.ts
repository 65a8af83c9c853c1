import { describe, expect, it, vi } from 'vitest';
import { check } from '../../../gateway/cli/check.ts';
import { explain } from '../../../gateway/cli/explain.ts';
import { generateOpenApi } from '../../../gateway/codegen/openapi.ts';
import { generateTypes } from '../../../gateway/codegen/types.ts';
import { failure, KEY, load, PROXY, route, withRoute, write } from './support.ts';

const ENV = { GATEWAY_SIGNING_KEY: KEY };
const withStep = (keys, ...lines) =>
  withRoute('path: /r/[id]', ...lines, `compose: { a: { upstream: api, ${keys} } }`);
const withAuth = (provider, text) => text.replace(/^auth: .*/m, () => `auth: { users: ${provider} }`);
const withUpstream = (keys) => `version: 1\nupstreams:\n  api: { ${keys} }`;
const COOKIE = '{ jwt: { secret: "${GATEWAY_SIGNING_KEY}", cookie: session } }';
const API_KEY = '{ apiKey: { keys: { acme: "${GATEWAY_SIGNING_KEY}" } } }';
const oauth = (url) =>
  `credentials: { oauth: { tokenUrl: ${url}, clientId: a, clientSecret: "\${GATEWAY_SIGNING_KEY}" } }`;

/** Where the § stands in a file. */
function placeIn(text) {
  const lines = text.slice(0, text.indexOf('§')).split('\n');
  return { line: lines.length, column: lines.at(-1).length + 1 };
}

describe('check warns', () => {
  it.each([
    [
      '${user.org} is left out',
      withRoute('path: /r', 'auth: users', 'proxy: { upstream: api, query: { o: "§${user.org}" } }'),
    ],
    ['${user.sub} is left out', withStep('headers: { x-user: "id §${user.sub}" }', 'auth: users')],
    ['${user.org} is left out', withStep('form: { o: "§${user.org}" }', 'auth: users')],
    ['${user.org} is left out', withStep('body: { o: ["§${user.org}"] }', 'auth: users')],
    [
      '${user.sub} is left out',
      withAuth(API_KEY, withStep('query: { u: "§${user.sub}" }', 'auth: { use: users, optional: true }')),
    ],
    ["from the step's reply", withStep('failWhen: owner != §user.sub', 'auth: users')],
    ["from the step's reply", withStep('require: org = §user.org and owner = $user.sub', 'auth: users')],
    ["from the step's reply", withStep('require: id = §params.id')],
    ["from the step's reply", withStep('require: id = §query.x')],
    ['no other step', withStep('require: §steps.a.ok')],
    ['no variable $steps', withStep('when: §$steps.a.ok')],
    ['from each item', withRoute('path: /r', 'auth: users', PROXY, 'shape: body[owner = §user.sub]')],
    ['has no "auth"', withRoute('path: /r', PROXY, 'require: §user.admin')],
    ['has no "auth"', withRoute('path: /r', PROXY, 'shape: $$.§user.sub')],
    ['has no "auth"', withStep('when: $exists(§$user)')],
    ['has no "auth"', withStep('failWhen: owner != §$user.sub')],
    ['has no "body.schema"', withRoute('path: /r', PROXY, 'require: §body.ok')],
    ['"usr" is always missing', withRoute('path: /r', 'auth: users', PROXY, 'require: $not(§usr.banned)')],
    ['"admin" is always missing', withStep('when: user.role = §admin', 'auth: users')],
    ['"item" is always missing', withStep('forEach: "${query.ids}", when: §item.id')],
    ['"steps" is always missing', withStep('path: /a', 'require: §steps.a.ok')],
    ['"items" is always missing', withRoute('path: /r', PROXY, 'shape: $$.§items')],
    ['special space', withStep('failWhen: stat§e\u00a0=\u00a01')],
    ['special space', withStep('require: owner §=\u00a0$user.sub', 'auth: users')],
    ['no such parameter', withStep('when: §query.pgae', 'query: { page: integer }')],
    [
      'may write on a GET',
      withAuth(COOKIE, withStep('method: DELETE', 'auth: users').replace('{ a:', '{ §a:')),
    ],
    [
      'without the claims',
      withRoute('path: /r', PROXY, 'auth: { use: users, §optional: true }', 'claims: { a: b }'),
    ],
    ['without the scopes', withRoute('path: /r', PROXY, 'auth: { use: users, §optional: true, scopes: a }')],
    ['refuses nobody', withStep('require: ok, optional: true, §forbidden: No.')],
    ['tests nothing', withStep('§require: ')],
    ['tests nothing', withStep('§failWhen: ')],
    ['tests nothing', withStep('§when: ')],
    ['counts as a read', withStep('method: PUT, §cache: 1m')],
    ['plain http', 'version: 1\npublicUrl: §http://shop.test'],
    ['plain http', withUpstream('credentials: user, §url: [https://a.test, http://b.test]')],
    ['plain http', withUpstream('forwardHeaders: Authorization, url: §http://localhost.test')],
    ['plain http', withUpstream(`url: https://a.test, ${oauth('§http://id.test/token')}`)],
    ['shorter than 32 bytes', 'version: 1\nauth: { a: { authjs: { secret: §"${SHORT}" } } }'],
  ])('%#: %s', (message, text) => {
    const { warnings } = load(text.replace('§', ''), { SHORT: 'abc123' });
    expect(warnings).toMatchObject([
      { ...placeIn(text), message: expect.stringContaining(message), hint: expect.any(String) },
    ]);
  });

  it.each([
    withStep(
      'path: "/${user.org}", query: { a: "${user.a:?}", b: "${user.b:-}", c: "${query.c}" }',
      'auth: users',
    ),
    withAuth(API_KEY, withStep('query: { u: "${user.sub}" }', 'auth: users')),
    withStep('require: user.id = $user.sub, failWhen: $.user.banned or data.user.banned', 'auth: users'),
    withStep('require: user.active and query.pages', 'query: {}'),
    withStep('when: "($user := 1; $map([1], function($body) { $body + $user }))"'),
    withRoute('path: /r', 'auth: users', PROXY, `shape: 'body.items.{ "by": user.name, "me": $user.sub }'`),
    withAuth(COOKIE, withStep('body: {}, readOnly: true', 'auth: users')),
    withAuth(COOKIE, withStep('body: {}', 'auth: users', 'methods: [POST]')),
    withStep('body: {}', 'auth: users'),
    withStep('require: a.`b\u00a0c` = "d\u00a0e" and a."f\u00a0g"'),
    withRoute('path: /r', PROXY, `shape: 'body ~> |items|{ "sum": price * count }, [secret]|'`),
    withRoute('path: /r', PROXY, `shape: 'body[open]^(price){ kind: $sum(price) }'`),
    withRoute('path: /r', PROXY, `shape: 'body.a@$a.b#$i[id = $a.id].{ "up": %.name, "all": **.id }'`),
    withUpstream('credentials: user, url: [http://localhost:1, "http://[::1]:1", http://api.localhost]'),
    withUpstream(`url: http://backend, ${oauth('https://id.test/token')}`),
  ])('of nothing in sound file %#', (text) => expect(load(text).warnings).toEqual([]));
});

it.each([
  ['there is no step "b"', withStep('needs: [§b]')],
  ['in a cycle', withStep('needs: a').replace('{ a:', '{ §a:')],
  ['needs "require"', withStep('§forbidden: No.')],
  ['always read-only', withStep('cache: 1m, readOnly: §false')],
  ['routes.r.require', withRoute('path: /r', PROXY, '§require:')],
  ['EMPTY is empty', withStep('query: { a: "§${EMPTY:?}" }')],
  ['UNSET is not set', withStep('query: { a: "${query.a:-§${UNSET:?}}" }')],
])('it is an error: %s', (message, text) => {
  const { diagnostics } = failure(text.replace('§', ''), { EMPTY: '' });
  expect(diagnostics).toMatchObject([{ ...placeIn(text), message: expect.stringContaining(message) }]);
});

it('takes the first of :- and :? as the mark', () => {
  const query = '{ a: "${query.a:-x:?}", b: "${query.b:? No b:-c }", c: "${NAME:?Set it.}" }';
  const text = withRoute('path: /r', `proxy: { upstream: api, query: ${query} }`);
  expect(load(text, { NAME: 'n' }).config.routes.r.handler.query).toEqual({
    a: [{ scope: 'query', path: ['a'], fallback: 'x:?' }],
    b: [{ scope: 'query', path: ['b'], required: true, detail: 'No b:-c' }],
    c: ['n'],
  });
  expect(failure(text).diagnostics).toMatchObject([{ hint: 'Set it.' }]);
});

it('adds nothing to a route that uses none of the checks, since it is part of cache keys', () => {
  const resolved = route(
    'path: /r',
    'compose: { a: { upstream: api, require: ok }, b: { upstream: api, method: PUT } }',
  );
  expect(Object.keys(resolved).join(' ')).toBe(
    'name path methods timeout idleTimeout rateLimit params body handler',
  );
  expect(resolved.handler).toEqual({
    kind: 'compose',
    steps: {
      a: { upstream: 'api', headers: {}, method: 'GET', optional: false, require: 'ok', needs: [] },
      b: { upstream: 'api', headers: {}, method: 'PUT', optional: false, needs: [] },
    },
  });
});

/** Runs a command, and gives its exit code and what it printed. */
async function run(command, args) {
  const printed = { out: '', err: '' };
  const spies = [
    vi.spyOn(console, 'log').mockImplementation((line) => (printed.out += `${line}\n`)),
    vi.spyOn(process.stdout, 'write').mockImplementation((text) => (printed.out += text)),
    vi.spyOn(process.stderr, 'write').mockImplementation((text) => (printed.err += text)),
  ];
  try {
    return { code: await command(args, ENV), ...printed };
  } finally {
    for (const spy of spies) spy.mockRestore();
  }
}

it('check --strict fails on a warning, and still prints --json', async () => {
  const risky = write('risky.yaml', withStep('when: user.admin'));
  expect((await run(check, [risky])).code).toBe(0);
  expect(await run(check, [risky, '--strict'])).toEqual({
    code: 1,
    out: '',
    err: expect.stringContaining('Found 1 warning'),
  });
  const { code, out } = await run(check, [risky, '--strict', '--json']);
  expect([code, JSON.parse(out).routes.r.name]).toEqual([1, 'r']);
  expect((await run(check, [write('sound.yaml', withStep('when: query.a')), '--strict'])).code).toBe(0);
});

describe('the checks show', () => {
  const text = `${withRoute(
    'path: /r',
    'methods: [POST]',
    'auth: users',
    'require: user.admin',
    'compose:',
    '  own: { upstream: api, path: "/${user.org:?}", require: mine, forbidden: Not yours. }',
    '  save: { upstream: api, method: PUT }',
    '  then: { upstream: api, needs: save }',
  )}
  tested: { path: /tested, require: query.a = "1", local: true }
  owned: { path: /owned, compose: { a: { upstream: api, require: ok, forbidden: Closed. } } }
  search:
    path: /search
    query: { q: string }
    compose: { a: { upstream: api, body: "\${query.q:?}", readOnly: true } }`;
  const explained = (...args) => run(explain, [...args, '--config', write('explained.yaml', text)]);

  it('in explain', async () => {
    const { code, out } = await explained('POST', '/api/r');
    expect(code).toBe(0);
    for (const line of [
      'requires user.admin',
      'requires a value for user.org',
      '/(user.org)',
      'forbidden: Not yours.',
      'waits for the checks of own',
      'needs save',
    ])
      expect(out).toContain(line);
    expect((await explained('GET', '/api/search?q=a')).out).toContain('read-only');
    expect(await explained('GET', '/api/search')).toMatchObject({
      code: 1,
      out: expect.stringContaining('400'),
    });
    expect(await explained('GET', '/api/tested')).toMatchObject({
      code: 1,
      out: expect.stringContaining('403'),
    });
  });

  it('with the limits on size, where replies are held', async () => {
    const sized = `${text}
  shaped: { path: /shaped, ${PROXY}, shape: body.a }
  streamed: { path: /streamed, ${PROXY} }
limits: { result: 2mb, bufferedReplies: 48mb }`;
    const outputFor = async (path) =>
      (await run(explain, ['GET', `/api${path}`, '--config', write('sized.yaml', sized)])).out;
    const { paths } = generateOpenApi(load(sized).config);
    for (const path of ['/shaped', '/owned']) {
      expect(await outputFor(path)).toMatch(/^Limits +502 .* 2mb .*\n +503 .* 48mb /m);
      expect(paths[path].get.responses).toMatchObject({
        502: { description: expect.stringContaining('upstream_failed') },
        503: { description: expect.stringContaining('overloaded') },
      });
    }
    const streamed = await outputFor('/streamed');
    expect(streamed).toContain('Upstream');
    expect(streamed).not.toContain('Limits');
  });

  it('in the types', () => {
    const types = generateTypes(load(text).config);
    expect(types).toContain('May answer 403: "Not yours." Requires user.admin; a value for user.org.');
    expect(types).toMatch(/Read-only[\s\S]*query: \{\s+q: string;/);
  });

  it('in OpenAPI', () => {
    const { paths } = generateOpenApi(load(text).config);
    for (const path of ['/tested', '/owned'])
      expect(paths[path].get.responses[403].description).toContain('forbidden');
    const search = paths['/search'].get;
    expect(search.responses).not.toHaveProperty('403');
    expect(search.responses[400].description).toContain('invalid_request');
    expect(search).toMatchObject({
      description: expect.stringContaining('Read-only'),
      parameters: [{ name: 'q', required: true }],
    });
  });
});
