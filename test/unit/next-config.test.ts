import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { withPostern } from '../../gateway/next/config.ts';
import { createProject } from '../support/project.ts';

const EMPTY = 'version: 1\nroutes: {}\n';

/** Makes a workspace, and goes into its app as `next build` would. */
function enterApp(files) {
  const project = createProject();
  project.write({ '.git/HEAD': '', 'package-lock.json': '{}', 'web/package.json': '{}', ...files });
  const origin = process.cwd();
  const warn = vi.spyOn(console, 'warn').mockReturnValue();
  process.chdir(join(project.dir, 'web'));
  onTestFinished(() => {
    process.chdir(origin);
    warn.mockRestore();
    project.remove();
  });
  return { dir: project.dir, warnings: () => warn.mock.calls.join('\n') };
}
const traced = (config) => withPostern(config).outputFileTracingIncludes['/*'].toSorted();

test('it traces the routes file and all that it names, with no variable set', () => {
  const { warnings } = enterApp({
    'web/config/routes.yaml': `version: 1
upstreams:
  shop: { url: "\${SHOP_URL}", openapi: ../../shared/shop.yaml }
routes:
  image: { path: "/image/[...file]", signed: true, image: { dir: ../public, widths: [10] } }
  order: { path: /order, methods: [POST], body: { schema: { $ref: "./[v1]/order.json" } }, local: true }`,
    'web/config/[v1]/order.json': '{ "$ref": "../id.json" }',
    'web/config/id.json': '{ "type": "integer" }',
    'web/public/a.png': '',
    'shared/shop.yaml': 'openapi: 3.1.0\npaths: {}',
  });
  expect(traced({})).toEqual([
    '../shared/shop.yaml',
    'config/?v1?/order.json',
    'config/id.json',
    'config/routes.yaml',
    'public/**/*',
  ]);
  expect(warnings()).toBe('');
});

test('a file that exists only on the server is warned of, and the others are still traced', () => {
  const { warnings } = enterApp({
    'web/config/routes.yaml': `version: 1
upstreams:
  a: { url: "https://a.test", ca: /run/secrets/absent.pem }
  b: { url: "https://b.test", ca: ./ca.pem }
routes: {}`,
    'web/config/ca.pem': '',
  });
  expect(traced({})).toEqual(['config/ca.pem', 'config/routes.yaml']);
  expect(warnings()).toContain('cannot read a PEM certificate');
});

test('a link is traced with its target', () => {
  const { dir } = enterApp({ 'web/.env': 'GATEWAY_CONFIG=linked.yaml', 'shared/routes.yaml': EMPTY });
  symlinkSync('../shared/routes.yaml', join(dir, 'web/linked.yaml'));
  expect(traced({})).toEqual(['../shared/routes.yaml', 'linked.yaml']);
});

test("a file outside Next's root is left out, with the setting to change", () => {
  const { dir, warnings } = enterApp({ 'web/.env': 'GATEWAY_CONFIG=../routes.yaml', 'routes.yaml': EMPTY });
  expect(traced({ output: 'standalone', outputFileTracingRoot: join(dir, 'web') })).toEqual([]);
  expect(warnings()).toContain('Set outputFileTracingRoot');
});

test("the app's own settings stay, in an object, a promise or a function", async () => {
  enterApp({ 'web/config/routes.yaml': EMPTY });
  const own = { basePath: '/a', outputFileTracingIncludes: { '/*': ['mine'], '/b': ['b'] } };
  const whole = { ...own, outputFileTracingIncludes: { '/*': ['mine', 'config/routes.yaml'], '/b': ['b'] } };
  expect(withPostern(own)).toEqual(whole);
  expect(await withPostern(Promise.resolve(own))).toEqual(whole);
  expect(await withPostern(async (phase) => ({ ...own, phase }))('build')).toEqual({
    ...whole,
    phase: 'build',
  });
});

const WITH_FUNCTIONS = {
  'web/config/routes.yaml': 'version: 1\nfunctions: ./functions.ts\nroutes: {}',
  'web/config/functions.ts': '',
};

test("both bundlers are given the functions, beside the app's own aliases", () => {
  const { dir } = enterApp(WITH_FUNCTIONS);
  const { turbopack, webpack, env } = withPostern({
    env: { OWN: '1' },
    turbopack: { resolveAlias: { a: 'b' } },
    webpack: (config, { name }) => ({ ...config, name }),
  });
  expect(env.OWN).toBe('1');
  expect(turbopack.resolveAlias).toEqual({ a: 'b', '#bundled-functions': './config/functions.ts' });
  expect(webpack({ resolve: { alias: { c: 'd' } } }, { name: 'own' })).toEqual({
    name: 'own',
    resolve: { alias: { c: 'd', '#bundled-functions': join(dir, 'web/config/functions.ts') } },
  });
});

test("no two builds have one version of the functions, and so none serves another's cached results", () => {
  enterApp(WITH_FUNCTIONS);
  const versions = [withPostern(), withPostern()].map(({ env }) => env.POSTERN_FUNCTIONS_VERSION);
  expect(new Set(versions).size).toBe(2);
});

test('the functions are bundled even where a file exists only on the server', () => {
  const upstreams = '\nupstreams: { a: { url: "https://a.test", ca: /run/secrets/absent.pem } }';
  const routes = WITH_FUNCTIONS['web/config/routes.yaml'] + upstreams;
  const { warnings } = enterApp({ ...WITH_FUNCTIONS, 'web/config/routes.yaml': routes });
  expect(withPostern().turbopack.resolveAlias).toEqual({ '#bundled-functions': './config/functions.ts' });
  expect(warnings()).toContain('cannot read a PEM certificate');
});
