import { rootCertificates } from 'node:tls';
import { describe, expect, it } from 'vitest';
import { dir, failure, KEY, load, PROXY, route, withRoute, write } from './support.ts';

const upstream = (text, env) =>
  load(`version: 1\nupstreams:\n  u:\n${text.replace(/^/gm, '    ')}`, env).config.upstreams.u;
const URL_LINE = 'url: http://127.0.0.1:1\n';

describe('defaults', () => {
  it('fills in a bare route', () => {
    expect(route('path: /a/[id]/[[...rest]]/', PROXY)).toStrictEqual({
      name: 'r',
      path: '/a/[id]/[[...rest]]',
      methods: ['GET', 'HEAD'],
      timeout: 10_000,
      idleTimeout: 60_000,
      rateLimit: [],
      params: {
        id: { schema: { type: 'string' }, required: true },
        rest: { schema: { type: 'string' }, required: false },
      },
      body: { maxSize: 10 * 1024 * 1024 },
      handler: { kind: 'proxy', upstream: 'api', headers: {}, websocket: false },
    });
  });

  it('applies the file defaults where a route is silent', () => {
    const { routes, basePath, cors } = load(`${withRoute('path: /a', PROXY)}
  own: { path: /b, ${PROXY}, cache: false, rateLimit: no, cors: false, timeout: 1s }
  user: { path: /c, ${PROXY}, auth: users, cors: { origins: "*" } }
  socket: { path: /d, proxy: { upstream: api, websocket: true } }
  app: { path: /e, local: true }
basePath: /
cors: { origins: [HTTPS://App.Example.com:443/], credentials: true }
defaults: { timeout: 5s, cache: 10s, rateLimit: { limit: 3/s, by: user } }`).config;
    expect(basePath).toBe('');
    expect(cors).toEqual(routes.r.cors);
    expect(routes.r).toMatchObject({
      timeout: 5000,
      cache: { ttl: 10_000, browser: 10_000, notFound: 10_000 },
      rateLimit: [{ limit: 3, window: 1000, by: 'ip', onStoreFailure: 'local' }],
      cors: { origins: ['https://app.example.com'], credentials: true, maxAge: 600_000 },
    });
    expect(routes.user).toMatchObject({
      rateLimit: [{ by: 'user' }],
      cors: { origins: ['*'], credentials: false },
    });
    expect(routes.own).toMatchObject({ timeout: 1000, rateLimit: [] });
    for (const absent of [routes.own.cache, routes.own.cors, routes.socket.cache, routes.app.cache]) {
      expect(absent).toBeUndefined();
    }
  });

  it('takes names that objects inherit', () => {
    const { config } = load(`version: 1
upstreams: { constructor: { url: "http://127.0.0.1:1" } }
routes:
  toString: { path: "/[valueOf]", query: { constructor: integer }, proxy: { upstream: constructor } }`);
    expect(config.routes.toString).toMatchObject({
      params: { valueOf: { required: true } },
      query: { constructor: { schema: { type: 'integer' } } },
    });
  });
});

describe('upstreams', () => {
  it('expands the short forms', () => {
    expect(upstream(`${URL_LINE}budget: 5/m\nconcurrency: 2\nbreaker: true`)).toMatchObject({
      budget: { rates: [{ limit: 5, window: 60_000 }], group: 'u', onStoreFailure: 'local' },
      concurrency: { limit: 2, queue: 100 },
      breaker: { failures: 5, cooldown: 10_000 },
    });
  });

  it('joins a variable that ends in a slash', () => {
    expect(upstream('url: ${BASE}/v2/', { BASE: 'http://127.0.0.1:1/' }).basePath).toBe('/v2');
  });

  it('keeps numbers as spelled, and leaves out what a variable leaves empty', () => {
    const text = `${URL_LINE}query:\n  id: 007\n  v: 1.10\n  flag: ""\n  key: \${K:-}\nheaders:\n  X-Key: \${K:-}\n  X-V: 2`;
    const { query, headers } = upstream(text);
    expect({ query, headers }).toEqual({
      query: { id: '007', v: '1.10', flag: '' },
      headers: { 'x-v': '2' },
    });
  });

  it('reads a certificate authority from a file or from text', () => {
    write('ca.pem', `A comment\r\n${rootCertificates[0]}`);
    const { ca } = upstream(`${URL_LINE}ca: ca.pem`);
    expect(ca.replace(/\s/g, '')).toBe(rootCertificates[0].replace(/\s/g, ''));
    expect(upstream(`${URL_LINE}ca: \${CA}`, { CA: rootCertificates[0] }).ca).toBe(ca);
  });
});

describe('templates', () => {
  it('never expands what a variable holds', () => {
    const text = withRoute(
      'path: /[id]',
      'proxy:\n  upstream: api\n  headers:\n    a: ${A}${params.id}$${query.x}',
    );
    expect(load(text, { A: '${user.sub}$' }).config.routes.r.handler.headers.a).toEqual([
      '${user.sub}$',
      { scope: 'params', path: ['id'] },
      '${query.x}',
    ]);
  });

  it('takes variables inside a default', () => {
    const text = withRoute('path: /a', 'proxy:\n  upstream: api\n  path: /é ${query.a.b:-${A:-${B}}}');
    expect(load(text, { A: '', B: 'b' }).config.routes.r.handler.path).toEqual([
      '/%C3%A9%20',
      { scope: 'query', path: ['a.b'], fallback: 'b' },
    ]);
  });

  it('leaves expressions alone', () => {
    expect(route('path: /a', PROXY, `shape: '"\${HOME}"'`).shape).toBe('"${HOME}"');
  });

  it('resolves steps', () => {
    const { steps } = route(
      'path: /a',
      `compose:
  list: { upstream: api, cache: upstream }
  each:
    upstream: api
    forEach: \${steps.list.ids}
    body: { id: "\${item}", n: 1.0, tags: [a, null] }`,
    ).handler;
    expect(steps.list).toMatchObject({ method: 'GET', needs: [], cache: { mode: 'upstream', tags: [] } });
    expect(steps.each).toMatchObject({
      method: 'POST',
      needs: ['list'],
      forEach: { list: { scope: 'steps', path: ['list', 'ids'] }, maxItems: 50, concurrency: 8 },
      body: {
        fields: {
          id: { text: [{ scope: 'item', path: [] }] },
          n: { value: 1 },
          tags: { items: [{ value: 'a' }, { value: null }] },
        },
      },
    });
  });
});

describe('parameters', () => {
  it.each([
    ['string', { type: 'string' }],
    ['', { type: 'string' }],
    ['{ enum: [1, 2] }', { type: 'integer', enum: [1, 2] }],
    ['{ enum: [no, se] }', { type: 'string', enum: ['no', 'se'] }],
    ['{ type: string, enum: [01, 2], default: 2 }', { type: 'string', enum: ['01', '2'], default: '2' }],
    ['{ minimum: "0.5", default: "1" }', { type: 'number', minimum: 0.5, default: 1 }],
    ['{ type: boolean, default: no }', { type: 'boolean', default: false }],
    ['{ items: integer, default: 3 }', { type: 'array', items: { type: 'integer' }, default: [3] }],
  ])('reads %j', (written, schema) => {
    expect(route('path: /a', PROXY, `query:\n  q: ${written}`).query.q).toEqual({ schema, required: false });
  });

  it("adds a handler's own, which a route may narrow", () => {
    const image = 'image: { dir: ., widths: [640, 320] }';
    const open = route('path: /[...file]', image, 'query: { quality: { default: 60, maximum: 80 } }');
    expect(open.handler.source).toEqual({ kind: 'dir', dir });
    expect(Object.keys(open.query)).toEqual(['width', 'height', 'fit', 'crop', 'quality', 'format', 'focus']);
    expect(open.query.width.schema.enum).toEqual([320, 640]);
    expect(open.query.quality.schema).toEqual({ type: 'integer', minimum: 1, maximum: 80, default: 60 });
    expect(route('path: /[...file]', image, 'signed: { open: width }').query.width).toEqual({
      schema: { type: 'integer', minimum: 1, maximum: 8192 },
      required: false,
      plainValues: [320, 640],
    });
  });
});

it('normalises hosts and ranges', () => {
  const fetch =
    'fetch: { allow: [BÜCHER.example., "*.Example.com:8443", "[0::1]:80"], allowPrivate: "127.0.0.1, ::1" }';
  expect(route('path: /a', fetch).handler).toEqual({
    kind: 'fetch',
    allow: ['xn--bcher-kva.example', '*.example.com:8443', '[::1]:80'],
    allowPrivate: ['127.0.0.1/32', '::1/128'],
  });
});

it('takes scopes and claims under auth or beside it', () => {
  const beside = route(
    'path: /a',
    PROXY,
    'auth: users',
    'scopes: read write',
    'claims: { role: admin }',
  ).auth;
  expect(beside).toEqual({
    name: 'users',
    provider: { kind: 'jwt', secrets: [KEY], clockTolerance: 0 },
    scopes: ['read', 'write'],
    claims: { role: ['admin'] },
  });
  const under = 'auth: { use: users, scopes: [read, write], claims: { role: [admin] } }';
  expect(route('path: /a', PROXY, under).auth).toEqual(beside);
});

describe('secretsOptional', () => {
  const text = `version: 1
upstreams:
  api: { url: "\${URL}/v1", ca: "\${CA}", query: { key: "\${KEY}" } }
auth:
  users: { jwt: { secret: "\${SECRET}" } }
  hooks: { webhook: { scheme: standard, secret: "\${SECRET}" } }
routes:
  a: { path: /a, auth: users, signed: true, timeout: "\${TIMEOUT}", query: { n: integer }, ${PROXY} }
  b: { path: "/b/[...f]", auth: hooks, image: { dir: "\${DIR}", widths: 1 } }
  c: { path: /c, fetch: { allow: "\${HOSTS}" }, rateLimit: 1/s }`;
  const loadBare = (content) => load(content, { GATEWAY_SIGNING_KEY: undefined }, { secretsOptional: true });

  it('gives every route with nothing set', () => {
    const { config, warnings } = loadBare(text);
    expect(Object.keys(config.routes)).toEqual(['a', 'b', 'c']);
    expect(config.routes.a).toMatchObject({
      signed: { subject: 'a' },
      auth: { name: 'users' },
      query: { n: {} },
    });
    expect(warnings.map(({ message }) => message.split(' ')[2])).toEqual(['TIMEOUT', 'DIR', 'HOSTS']);
  });

  it('makes up no secret that could be guessed', () => {
    expect(loadBare(text).config.auth.users.secrets).not.toEqual(loadBare(text).config.auth.users.secrets);
  });

  it('fails rather than lose a route', () => {
    const { message } = failure(withRoute('path: ${WHERE}', PROXY), {}, { secretsOptional: true });
    expect(message).toContain('the variable WHERE is not set');
  });
});

it.each([
  [withRoute('path: /a', 'fetch: { allow: example.com }'), 'anyone can call this fetch route'],
  [withRoute('path: /a', 'methods: POST', 'cache: 1m', PROXY), 'only GET and HEAD are cached'],
  ['version: 1\ntrustedProxies: 0.0.0.0/0', 'every peer is trusted'],
  ['version: 1\nauth: { a: { apiKey: { keys: { b: abcdef } } } }', 'a secret is written in the file'],
  ['version: 1\nauth: { a: { jwt: { jwks: "https://id.example" } } }', 'made for other apps'],
  ['version: 1\nauth: { a: { jwt: { jwks: "http://id.example", audience: b } } }', 'plain http'],
])('warns (%#)', (text, message) => {
  expect(load(text).warnings).toMatchObject([{ message: expect.stringContaining(message) }]);
});

it('loads 10,000 routes', { timeout: 120_000 }, () => {
  const routes = Array.from({ length: 9999 }, (_, n) => `  r${n}: { <<: *base, path: "/r${n}/[id]" }\n`);
  const text = withRoute('path: /a', PROXY).replace('  r:', '  r: &base') + routes.join('');
  const { config } = load(text);
  expect(Object.keys(config.routes)).toHaveLength(10_000);
  expect(config.routes.r9998).toMatchObject({ path: '/r9998/[id]', handler: { upstream: 'api' } });
});
