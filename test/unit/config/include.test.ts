import { mkdirSync, mkdtempSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import { describe, expect, it } from 'vitest';
import { loadConfig, neededPaths } from '../../../gateway/routes-file/load.ts';
import { selfSigned } from '../../support/certificates.ts';
import { dir } from './support.ts';

const MAIN = 'version: 1\ninclude: [teams/*.yaml]\n';
const local = (name, path = `/${name}`) => `routes:\n  ${name}:\n    path: ${path}\n    local: true\n`;

/** A folder of these files, with `routes.yaml` including `teams/*.yaml` unless it is given. */
function project(files, env = {}) {
  const root = mkdtempSync(join(dir, 'project-'));
  for (const [name, content] of Object.entries({ 'routes.yaml': MAIN, ...files })) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), content);
  }
  const main = join(root, 'routes.yaml');
  const load = () => loadConfig(main, { env });
  const told = ({ file, line, column, message }) =>
    `${relative(root, file)}:${line}:${column}: ${message.replaceAll(`${root}/`, '')}`;
  const errors = () => {
    try {
      load();
    } catch (error) {
      return error.diagnostics.map(told);
    }
    return [];
  };
  const warnings = () => load().warnings.map(told);
  return { root, main, load, errors, warnings, routeNames: () => Object.keys(load().config.routes) };
}

it('gives the same config as one file does, with names shared among the files', () => {
  const upstreams = 'upstreams: { shop: { url: "https://shop.test" } }\n';
  const auth = 'auth: { users: { jwt: { secret: "${SECRET}" } } }\n';
  const routes = 'routes: { cart: { path: /cart, auth: users, proxy: { upstream: shop } } }\n';
  const top = 'version: 1\ndefaults: { timeout: 3s }\n';
  const env = { SECRET: 's'.repeat(32) };
  const whole = project({ 'routes.yaml': top + upstreams + auth + routes }, env).load();
  const parts = { 'teams/a.yaml': routes, 'teams/b.yaml': `version: 1\n${upstreams}` };
  const split = project({ 'routes.yaml': `${top}include: teams/*.yaml\n${auth}`, ...parts }, env).load();
  expect({ ...split.config, file: '' }).toEqual({ ...whole.config, file: '' });
  expect(split.secrets).toEqual(whole.secrets);
  expect(split.files.map((file) => basename(file))).toEqual(['a.yaml', 'b.yaml']);
});

it('starts every path at the file that it is written in', () => {
  const ca = selfSigned('shop.test').cert;
  const { root, main, load } = project({
    'teams/shop.yaml': `include: more/*.yaml
upstreams:
  shop: { url: "https://shop.test", openapi: shop/openapi.json, ca: shop/ca.pem }
routes:
  order: { path: /order, methods: POST, body: { schema: { $ref: shop/order.json } }, local: true }`,
    'teams/more/pictures.yaml':
      'routes: { picture: { path: "/p/[...file]", rateLimit: 1/s, image: { dir: pictures, widths: [10] } } }',
    'teams/more/pictures/a.png': '',
    'teams/shop/ca.pem': ca,
    'teams/shop/order.json': '{ "type": "integer" }',
  });
  const { upstreams, routes } = load().config;
  expect(upstreams.shop.openapi).toBe(join(root, 'teams/shop/openapi.json'));
  expect(upstreams.shop.ca).toContain('BEGIN CERTIFICATE');
  expect(routes.order.body.schema.$defs.order).toEqual({ type: 'integer' });
  expect(JSON.stringify(routes.picture.handler)).toContain(join(root, 'teams/more/pictures'));
  expect(neededPaths(main, {}).paths.map((path) => relative(root, path))).toEqual(
    expect.arrayContaining(['teams/shop.yaml', 'teams/more/pictures.yaml', 'teams/shop/order.json']),
  );
});

describe('what is wrong is told in the right file', () => {
  it.each([
    [`${local('a')}    timeout: soon\n`, /^teams\/a.yaml:5:14: routes.a.timeout: /],
    [`${local('a')}    timeot: 5s\n`, /^teams\/a.yaml:5:5: routes.a: unknown key "timeot"/],
    ['routes:\n  a:\n    local: true\n', /^teams\/a.yaml:2:3: routes.a: "path" is missing/],
    ['routes:\n  a:\n', /^teams\/a.yaml:2:3: routes.a: the value is missing/],
    [`${local('a')}    timeout: \${WAIT}\n`, /^teams\/a.yaml:5:14: .*WAIT is not set/],
    [`${local('a')}    auth: nobody\n`, /^teams\/a.yaml:5:11: .*unknown auth/],
    ['routes:\n\ta: 1\n', /^teams\/a.yaml:2:1: a tab/],
    ['\nroute: {}\n', /^teams\/a.yaml:2:1: unknown key "route"/],
    ['routes: [a]\n', /^teams\/a.yaml:1:1: routes: expected a mapping/],
    ['- a\n', /^teams\/a.yaml:1:1: the file must be a mapping/],
    ['version: 2\n', /^teams\/a.yaml:1:10: version: /],
    ['include: { a: 1 }\n', /^teams\/a.yaml:1:1: include: expected/],
    ['\ndefaults: { timeout: 1s }\n', /^teams\/a.yaml:2:1: "defaults" cannot be set in an included file/],
    [Buffer.from('# caf\xe9\n', 'latin1'), /^teams\/a.yaml:1:6: this is not valid UTF-8/],
  ])('%j', (text, expected) => {
    const files = { 'routes.yaml': MAIN + local('main'), 'teams/a.yaml': text };
    expect(project(files).errors()).toEqual([expect.stringMatching(expected)]);
  });

  it('also for the same slip at the same place in two files', () => {
    const slip = (name) => `${local(name)}    timeout: soon\n`;
    const errors = project({ 'teams/b.yaml': slip('b'), 'teams/a.yaml': slip('a') }).errors();
    expect(errors.map((error) => error.split(' ')[0])).toEqual(['teams/a.yaml:5:14:', 'teams/b.yaml:5:14:']);
  });

  it('with no echo from those who use the entries of a file that cannot be read', () => {
    const user = 'routes: { a: { path: /a, proxy: { upstream: shop } } }';
    expect(project({ 'teams/a.yaml': user, 'teams/b.yaml': 'upstreams: { shop' }).errors()).toEqual([
      expect.stringMatching(/^teams\/b.yaml:/),
    ]);
  });

  it('for a warning, and for the place that names a function', () => {
    const text = 'upstreams:\n  u: { url: "https://u.test", query: { appid: abcdefgh123 } }\n';
    const { load, warnings, root } = project({
      'teams/a.yaml': `${text}routes: { r: { path: /r, run: go } }`,
    });
    expect(warnings()[0]).toMatch(/^teams\/a.yaml:2:47: .*a secret is written in the file/);
    expect(load().config.functions.uses).toMatchObject([{ file: join(root, 'teams/a.yaml'), line: 3 }]);
  });
});

it('names both files of a name that is used twice, and of two routes that clash', () => {
  expect(
    project({ 'teams/a.yaml': local('cart'), 'teams/b.yaml': `\n${local('cart', '/b')}` }).errors(),
  ).toEqual(['teams/b.yaml:3:3: routes: "cart" is also in teams/a.yaml:2']);
  expect(project({ 'routes.yaml': MAIN + local('cart'), 'teams/a.yaml': local('cart') }).errors()).toEqual([
    'teams/a.yaml:2:3: routes: "cart" is also in routes.yaml:4',
  ]);
  expect(project({ 'teams/a.yaml': local('a'), 'teams/b.yaml': local('b', '/a') }).errors()).toEqual([
    expect.stringMatching(/^teams\/b.yaml:3:11: .*clashes with the route "a" in teams\/a.yaml:3:/),
  ]);
});

it('warns of a pattern that matches nothing, and of an empty file', () => {
  const files = {
    'routes.yaml': 'version: 1\ninclude: [teams/*.yaml, teems/*.yaml, teams]',
    'teams/a.yaml': '',
  };
  expect(project(files).warnings()).toEqual([
    'routes.yaml:2:25: include: no file matches "teems/*.yaml"',
    'routes.yaml:2:39: include: no file matches "teams"',
    'teams/a.yaml:1:1: this included file is empty',
  ]);
});

it('refuses a file that includes itself: directly, by way of another, or through a link', () => {
  expect(project({ 'routes.yaml': 'version: 1\ninclude: "*.yaml"' }).errors()).toEqual([
    'routes.yaml:2:10: include: routes.yaml includes itself',
  ]);
  expect(project({ 'teams/a.yaml': 'include: ../routes.yaml' }).errors()).toEqual([
    'teams/a.yaml:1:10: include: routes.yaml includes itself, by way of teams/a.yaml',
  ]);
  const linked = project({ 'teams/a.yaml': local('a') });
  symlinkSync(linked.main, join(linked.root, 'teams/link.yaml'));
  expect(linked.errors()).toEqual(['routes.yaml:2:11: include: teams/link.yaml includes itself']);
});

it.each([
  ['[teams/*.yaml, teams/a.yaml, ./teams/../teams/a.yaml]', ['a', 'b']],
  ['[teams/b.yaml, teams/*.yaml]', ['b', 'a']],
  ['["teams/*.{yaml,yml}"]', ['a', 'b', 'c']],
  ['["**/*.yaml", "!routes.yaml", "!teams/b.yaml"]', ['d', 'a']],
  ['["app/(shop)/[id]/d.yaml"]', ['d']],
  ['["${TEAM}/a.yaml"]', ['a']],
])('include: %s takes %j', (patterns, names) => {
  const files = {
    'routes.yaml': `version: 1\ninclude: ${patterns}`,
    'teams/a.yaml': local('a'),
    'teams/b.yaml': local('b'),
    'teams/c.YML': local('c'),
    'teams/.#a.yaml': "an editor's lock",
    'node_modules/other/e.yaml': 'not ours',
    'app/(shop)/[id]/d.yaml': local('d'),
  };
  expect(project(files, { TEAM: 'teams' }).routeNames()).toEqual(names);
});

describe('the files share their bounds', () => {
  const many = (count, text) =>
    Object.fromEntries(Array.from({ length: count }, (_, n) => [`teams/${n}.yaml`, text]));

  it('on size', () => {
    const env = { GATEWAY_CONFIG_MAX_SIZE: '1kb' };
    const half = 'routes: {}'.padEnd((1024 - MAIN.length - 1) / 2);
    expect(project(many(2, half), env).errors()).toEqual([]);
    expect(project(many(3, half), env).errors()).toEqual([
      expect.stringContaining('together are larger than'),
    ]);
  });

  it('on number', () => {
    expect(project(many(1000, 'routes: {}')).errors()).toEqual([]);
    expect(project(many(1001, 'routes: {}')).errors()).toEqual([
      expect.stringContaining('more than 1000 files'),
    ]);
  });

  it('on what aliases expand to', () => {
    const tenfold = (level) => `x-${level + 1}: &a${level + 1} [${Array(10).fill(`*a${level}`)}]`;
    const text = ['x-0: &a0 a', ...[0, 1, 2, 3, 4, 5].map(tenfold)].join('\n');
    expect(project(many(1, text)).errors()).toEqual([]);
    expect(project(many(2, text)).errors()).toEqual([
      expect.stringMatching(/^teams\/1.yaml.*aliases expand/),
    ]);
  });
});
