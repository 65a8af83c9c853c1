import { describe, expect, it } from 'vitest';
import { formatDiagnostic } from '../../../gateway/config/diagnostics.ts';
import { failure, PROXY, withRoute } from './support.ts';

/** The file has exactly one error, which says `expected` and points at the § mark. */
function expectOneError(marked, expected, env) {
  const lines = marked.slice(0, marked.indexOf('§')).split('\n');
  const { diagnostics, message } = failure(marked.replace('§', ''), env);
  expect(message).toContain(expected);
  expect(diagnostics).toMatchObject([{ line: lines.length, column: lines.at(-1).length + 1 }]);
}

const proxied = (lines) => `path: /a/[id]\n${PROXY}\n${lines}`;
const target = (lines) => `path: /a/[id]\nproxy:\n  upstream: api\n  ${lines}`;
const steps = (lines) => `path: /a\ncompose:\n  ${lines}`;

describe('a route', () => {
  it.each([
    [proxied('§cahce: 1m'), 'Did you mean "cache"?'],
    [proxied('§rate_limit: 1/s'), 'Did you mean "rateLimit"?'],
    [`§pth: /a\n${PROXY}`, 'Did you mean "path"?'],
    ['path: /a\n§prxy: { upstream: api }', 'Did you mean "proxy"?'],
    ['path: /a\nproxy: { upstream: §apj }', 'Did you mean "api"?'],
    ['path: /a\nproxy: { upstream: §constructor }', 'unknown upstream'],
    [proxied('timeout: §5'), 'write 5s'],
    [proxied('timeout: §30d'), 'the longest wait'],
    [proxied('cache: §1M'), 'minutes or months'],
    [proxied('rateLimit: [1/s, §100]'), 'write 100/1m'],
    [proxied('rateLimit: { limit: 1/s, by: §user }'), 'needs "auth"'],
    [proxied('§path: /b'), 'duplicate key "path"'],
    [proxied('§auth:'), 'the value is missing'],
    [proxied('§signed:'), 'the value is missing'],
    [proxied('auth: §user'), 'Did you mean "users"?'],
    [proxied('§scopes: read'), 'needs "auth"'],
    [proxied('§local: true'), 'cannot be used together'],
    [proxied('methods: [GET, §PSOT]'), 'Did you mean "POST"?'],
    [proxied('cache: { ttl: upstream, §browser: 1m }'), 'needs a ttl'],
    [proxied('cache: { ttl: 1m, tags: "a§${steps.a}" }'), 'a tag may use'],
    [proxied('cors: { origins: "*", credentials: §true }'), 'any site'],
    [proxied('cors: { origins: §app.example.com }'), 'a scheme and a host'],
    [proxied('params: { §ib: integer }'), 'Did you mean "id"?'],
    [proxied('params: { id: §array }'), 'cannot be an array'],
    [proxied('query: { q: { §maxlength: 1 } }'), 'Did you mean "maxLength"?'],
    [proxied('query: { q: { type: string, §minimum: 1 } }'), 'does not apply'],
    [proxied('query: { q: { minimum: §2, maximum: 1 } }'), 'nothing fits'],
    [proxied('query: { q: { enum: [a], default: §b } }'), 'the default must'],
    [proxied('query: { q: { format: date, default: §soon } }'), 'the default must'],
    [proxied('query: { q: { items: { maximum: 1 }, §default: [2] } }'), 'the default must be <= 1'],
    [proxied('query: { q: { type: integer, enum: [1, §x] } }'), 'expected a number'],
    [proxied('query: { q: { pattern: §a\\-b } }'), 'Invalid regular expression'],
    [proxied('body: { schema: { properties: { a: { §typ: string } } } }'), 'Did you mean "type"?'],
    [proxied('response: { properties: { a: { required: §true } } }'), 'lists property names'],
    [proxied('§response: { $ref: "#/$defs/gone" }'), "can't resolve"],
    [proxied('signed: { open: §q }'), 'not a declared query parameter'],
    [proxied('signed: { open: §q }\nquery: { q: integer }'), 'finite set'],
    [proxied('signed: true\nquery: { §exp: integer }'), 'its token uses that name'],
    [`path: §/[id]\n${PROXY}\nsigned: true\nquery: { id: string }`, 'both a path and a query'],
    [proxied('shape: |\n  {\n    "a": body.a,\n\n    "b": body.b §)\n  }'), 'JSONata'],
    [proxied('shape: >- # note\n  body.a +\n  1 §$other'), 'JSONata'],
    [proxied(`shape: '''a'' & "b" §]'`), 'JSONata'],
    [proxied('§shape: { "a": body.a }'), 'goes in quotes'],
    [target('path: /x/§${params.ib}'), 'Did you mean "id"?'],
    [target('path: /x/§${param.id}'), 'Did you mean "params"?'],
    [target('path: /x/§${params.id'), 'never closed'],
    [target('path: /§${user.sub}'), 'no "auth"'],
    [target('path: /§${body.a}'), 'no "body.schema"'],
    [target('path: /§${steps.a}'), 'only a compose route'],
    [target('path: /§${query.b}\nquery: { a: string }'), 'declares no query parameter "b"'],
    [target('path: /§${UNSET}'), 'the variable UNSET is not set'],
    [target('path: §x'), 'must start with "/"'],
    [target('path: §/x?y=1'), 'query or fragment'],
    [target('path: §/x/%2e%2E/y'), '".." segment'],
    [target('headers: { §Transfer-Encoding: x }'), 'belongs to one connection'],
    [target('headers: { §"a b": x }'), 'not a valid HTTP header name'],
    [target('headers: { a: §"x\\r\\ny: z" }'), 'line break'],
    [target('headers: { a: x, §A: y }'), 'set twice'],
    [target('query: { a: §${params.id} }'), 'needs quotes'],
    [
      steps('§a: { upstream: api, path: "/${steps.b}" }\n  b: { upstream: api, path: "/${steps.a}" }'),
      'a → b → a',
    ],
    [steps('one: { upstream: api, path: "/§${steps.two}" }'), 'there is no step "two"'],
    [steps('a: { upstream: api, path: "/§${item}" }'), 'only a step with "forEach"'],
    [steps('a: { upstream: api, forEach: §list }'), 'one placeholder'],
    [steps('a: { upstream: api, §maxItems: 2 }'), 'needs "forEach"'],
    [steps('a: { upstream: api, method: §get, body: 1 }'), 'has no body'],
    [steps('a: { upstream: api, require: "a §)" }'), 'JSONata'],
    [`path: §/users/:id\n${PROXY}`, 'written [id]'],
    [`path: §/health/\n${PROXY}`, "gateway's own"],
    [`path: §/_gateway/[x]\n${PROXY}`, "gateway's own"],
    ['path: /a\nlocal: true\n§shape: body', 'works with proxy or compose'],
    ['path: /a\nlocal: true\ncache: §1m', 'cannot cache'],
    ['path: /a\nfetch: { allow: [example.com, §"*"] }', 'needs a signed route'],
    ['path: /a\nfetch: { allow: §https://example.com }', 'no scheme or path'],
    ['path: /a\nfetch: { allow: example.com, allowPrivate: §127.0.0.1/33 }', 'expected an IP address'],
    ['path: /a\n§image: { allow: example.com }', 'must list "widths"'],
    ['path: /a\n§image: { dir: ., widths: 1 }', 'needs a catch-all'],
    ['path: /[...f]\nimage: { dir: §gone, widths: 1 }', 'there is no folder'],
    ['path: /[...f]\nimage: { dir: . }\nsigned: { open: §width }', 'needs "widths"'],
    ['path: /a\nfavicon: { allow: a.example }\nquery: { §size: { enum: [32, 33] } }', 'does not take 33'],
    ['path: /a\nfavicon: { allow: a.example }\nquery: { §size: { enum: [16] } }', 'no longer fits'],
  ])('%j', (lines, expected) => expectOneError(withRoute(lines), expected));

  it.each([
    [`${PROXY}\nauth: users`, '"path" is missing'],
    ['path: /a', 'one of proxy, compose'],
  ])('%j', (lines, expected) => expectOneError(withRoute(lines).replace('  r:', '  §r:'), expected));

  it.each([
    ['/a/[x]', '/a/[y]', 'GET'],
    ['/a/[...x]', '/a/[[...y]]', '[GET, POST]'],
    ['/a', '/%61/', 'HEAD'],
  ])('%s clashes with %s', (first, second, methods) => {
    const other = `  s: { path: §"${second}", methods: ${methods}, local: true }`;
    expectOneError(withRoute(`path: ${first}`, PROXY) + other, 'clashes with the route "r"');
  });

  it.each([undefined, '', 'short'])('needs a signing key, not %j', (key) => {
    const text = 'version: 1\nroutes: { r: { path: /a, local: true, signed: §true } }';
    expectOneError(text, 'postern keygen', { GATEWAY_SIGNING_KEY: key });
  });
});

describe('the rest of the file', () => {
  const url = 'url: "http://127.0.0.1:1"';
  it.each([
    ['upstreams: { u: { url: §example.com } }', 'must start with http'],
    ['upstreams: { u: { url: §"http://a:b@example.com" } }', 'user name or password'],
    ['upstreams: { u: { url: §"http://example.com/?a" } }', 'query or fragment'],
    [`upstreams: { u: { ${url}, query: { a: "§\${query.a}" } } }`, 'fixed at load'],
    [`upstreams: { u: { ${url}, ca: §gone.pem } }`, 'does not exist'],
    [`upstreams: { u: { ${url}, ca: §routes.yaml } }`, 'no PEM certificate'],
    [`upstreams: { §"a b": { ${url} } }`, 'not a valid name'],
    [
      `upstreams: { a: { ${url}, budget: 1/s }, b: { ${url}, §budget: { limit: 2/s, group: a } } }`,
      'other rates',
    ],
    ['auth: { a: { jwt: { secret: §short } } }', 'shorter than 32 bytes'],
    ['auth: { a: { §jwt: { cookie: c } } }', 'one of secret, jwks'],
    ['auth: { a: { jwt: { jwks: "https://id.example", algorithms: §HS256 } } }', 'needs "secret"'],
    ['auth: { a: { webhook: { scheme: github, secret: §"${S:-}" } } }', 'empty'],
    ['auth: { a: { webhook: { scheme: standard, secret: §"whsec_!" } } }', 'base64'],
    ['auth: { a: { apiKey: { keys: { b: same, c: §same } } } }', 'has the same key'],
    ['auth: { a: { apiKey: { §keys: {} } } }', 'there are no keys'],
    ['redis: { prefix: §"{a}" }', 'no braces'],
    ['limits: { §routesFile: 9mb }', 'GATEWAY_CONFIG_MAX_SIZE'],
    ['basePath: §api', 'such as /api'],
    ['basePath: §“/api”', 'curly quotes'],
    ['routes: { §__proto__: {} }', 'cannot be a key'],
    ['defaults:\n§\ttimeout: 1s', 'a tab'],
    ['defaults:\n§\u00a0 timeout: 1s', 'no-break'],
    ['trustedProxies: §*.example', 'in quotes'],
    ['defaults:\n  timeout: 1s\n   §cache: 1m', 'indented too far'],
    ['routes:\n  a: { path: /a/§[id], local: true }\n  b: { path: /b, local: true }', 'needs quotes'],
    ['x-a: { b: /x/§${c}/y, d: { e: ${F} } }\nlimits:\n  url: ${URL}', 'needs quotes'],
    ['x-a: &a [§*a]', 'inside its own anchor'],
    ['§---\nversion: 1', 'one YAML document'],
  ])('%j', (text, expected) => expectOneError(`version: 1\n${text}`, expected));

  it.each([
    ['§', 'the file is empty'],
    ['§routes: {}', 'version: 1'],
    ['§```yaml\nversion: 1\n```', 'Markdown code fence'],
    ['version: §2', 'version 1 only'],
  ])('%j', expectOneError);
});

it('tells format errors and cross-checks together, in order', () => {
  const text = withRoute(
    'path: /a',
    'timeout: 5',
    'proxy: { upstream: gone, path: "/${X}", wbsocket: true }',
    'path: /b',
  );
  const error = failure(text);
  expect(error.code).toBe('invalid_config');
  expect(error.diagnostics.map(({ line, message }) => [line, message.split(': ').at(-1)])).toEqual([
    [7, 'write 5s or 5ms (also m, h, d)'],
    [8, 'unknown upstream "gone"'],
    [8, 'the variable X is not set'],
    [8, 'unknown key "wbsocket"'],
    [9, 'duplicate key "path"'],
  ]);
  expect(error.message).toBe(error.diagnostics.map(formatDiagnostic).join('\n\n'));
});

it('tells a fault in a shared anchor once', () => {
  const routes = 'routes:\n  a: { <<: *x, path: /a }\n  b: { <<: *x, path: /b }';
  expectOneError(`version: 1\nx-base: &x { local: true, timeout: §5 }\n${routes}`, 'needs a unit');
});

it('cuts a flood of errors short', () => {
  const { diagnostics } = failure(
    `version: 1\n${Array.from({ length: 500 }, (_, n) => `k${n}: 1\n`).join('')}`,
  );
  expect(diagnostics).toHaveLength(101);
  expect(diagnostics.at(-1).message).toContain('there are more errors');
});

it('draws the line and a caret', () => {
  const diagnostic = { file: '/r.yaml', line: 12, column: 4, message: 'Bad.', hint: 'Fix.', source: 'a: b' };
  expect(formatDiagnostic(diagnostic)).toBe('/r.yaml:12:4: Bad.\n  12 | a: b\n     |    ^\n  Fix.');
});
