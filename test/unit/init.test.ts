import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { init } from '../../gateway/cli/init.ts';
import { starterRoutes } from '../../gateway/cli/init-files.ts';
import { forThisTest } from '../support/fixture.ts';
import { startGateway } from '../support/gateway.ts';
import { startUpstream } from '../support/http.ts';
import { createProject } from '../support/project.ts';

const NEXT_APP = { 'package.json': '{ "dependencies": { "next": "16" } }' };

async function initWith(files) {
  const project = createProject();
  onTestFinished(() => project.remove());
  project.write(files);
  const origin = process.cwd();
  const stdout = vi.spyOn(process.stdout, 'write').mockReturnValue(true);
  process.chdir(project.dir);
  try {
    await init([], {});
    return { dir: project.dir, said: stdout.mock.calls.join('') };
  } finally {
    process.chdir(origin);
    stdout.mockRestore();
  }
}

test.each([
  [{ 'pages/index.js': '' }, 'pages/api/[...posternPath].js'],
  [
    { 'src/pages/index.tsx': '', 'src/app/page.tsx': '', 'tsconfig.json': '' },
    'src/pages/api/[...posternPath].ts',
  ],
  [{ 'app/page.tsx': '', 'tsconfig.json': '' }, 'app/api/[...posternPath]/route.ts'],
])('a Next app with %j gets %s', async (files, catchAll) => {
  const { dir } = await initWith({ ...NEXT_APP, ...files });
  expect(readFileSync(join(dir, catchAll), 'utf8')).toContain("from 'postern/next'");
  expect(existsSync(join(dir, 'config/routes.d.ts'))).toBe('tsconfig.json' in files);
});

test("an app's own catch-all is not given a rival", async () => {
  const { dir, said } = await initWith({ ...NEXT_APP, 'pages/api/[[...all]].js': 'mine' });
  expect(existsSync(join(dir, 'pages/api/[...posternPath].js'))).toBe(false);
  expect(said).toContain('Next allows one catch-all');
});

test('a key that exists is kept, and a .gitignore that would let it into git is pointed out', async () => {
  const key = `GATEWAY_SIGNING_KEY=${'k'.repeat(32)}`;
  const { dir, said } = await initWith({ '.env.local': key, '.gitignore': 'dist\n' });
  expect(readFileSync(join(dir, '.env.local'), 'utf8')).toMatch(
    new RegExp(`^${key}\nGATEWAY_ADMIN_TOKEN=\\S+\n$`),
  );
  expect(readFileSync(join(dir, '.gitignore'), 'utf8')).toBe('dist\n');
  expect(said).toContain('Add .env.local to .gitignore');
});

test.each([
  ['{ "include": ["src"] }', true],
  ['{ // ours\n "include": ["**/*.ts"], "exclude": ["config"], }', true],
  ['{ "include": ["./**/*.ts"] }', false],
  ['{}', false],
])('with the tsconfig %s, it tells that the types are not seen: %s', async (tsconfig, tells) => {
  expect((await initWith({ 'tsconfig.json': tsconfig })).said.includes('"include"')).toBe(tells);
});

test('instrumentation is written beside the routers, and one that exists is kept with advice', async () => {
  const { dir } = await initWith({ ...NEXT_APP, 'src/app/page.js': '' });
  expect(readFileSync(join(dir, 'src/instrumentation.js'), 'utf8')).toContain('attach: true');
  expect((await initWith({ ...NEXT_APP, 'instrumentation.ts': '' })).said).toContain(
    'Add this to instrumentation.ts',
  );
});

test("the starter's proxy example, uncommented, keeps the backend's paths", async () => {
  const origin = await forThisTest(startUpstream((_, res) => res.end()));
  const routes = starterRoutes('.', '').replace(/^( *)# (?= |upstreams:|posts:)/gm, '$1');
  const gateway = await forThisTest(
    startGateway(routes, { env: { BACKEND_URL: origin.url }, files: { 'public/a': '' } }),
  );
  for (const path of ['/api/posts', '/api/posts/1']) await gateway.request(path);
  expect(origin.requests.map(({ url }) => url)).toEqual(['/posts', '/posts/1']);
});

test("in a Vite app it names the tsconfig that holds the app's files", async () => {
  const files = { 'tsconfig.json': '{ "files": [] }', 'tsconfig.app.json': '{ "include": ["src"] }' };
  expect((await initWith(files)).said).toContain('"include" in tsconfig.app.json');
});

test.each([
  'app/(group)/api/[...slug]/route.js',
  'app/api/(v1)/[[...slug]]/route.js',
  'src/app/(a)/(b)/api/[...slug]/route.js',
])('the catch-all %s is seen through its route groups', async (file) => {
  const { dir, said } = await initWith({ ...NEXT_APP, [file]: 'mine' });
  expect(said).toContain('Next allows one catch-all');
  expect(readdirSync(dir, { recursive: true }).filter((name) => name.includes('posternPath'))).toEqual([]);
});

test('a catch-all at another path, in a route group, is no rival', async () => {
  const { dir } = await initWith({ ...NEXT_APP, 'app/(docs)/[...slug]/page.js': '' });
  expect(existsSync(join(dir, 'app/api/[...posternPath]/route.js'))).toBe(true);
});

const IMPORT = "import { withPostern } from 'postern/next/config';";

test.each([
  ['next.config.mjs', undefined, `${IMPORT}\n\nexport default withPostern({});\n`],
  [
    'next.config.ts',
    'const nextConfig = {};\r\nexport default nextConfig;\r\n',
    `${IMPORT}\r\nconst nextConfig = {};\r\nexport default withPostern(nextConfig);\r\n`,
  ],
  [
    'next.config.js',
    '// @ts-check\nconst c = {}\nmodule.exports = c',
    "// @ts-check\nconst { withPostern } = require('postern/next/config');\nconst c = {}\nmodule.exports = withPostern(c)",
  ],
])('%s gets withPostern, once', async (name, before, after) => {
  for (const source of [before, after]) {
    const { dir } = await initWith({ ...NEXT_APP, ...(source && { [name]: source }) });
    expect(readFileSync(join(dir, name), 'utf8')).toBe(after);
  }
});

test.each(['export default withOther({});\n', 'export default config\n  .production;\n'])(
  'the Next config %j is kept, and the lines to add are printed',
  async (source) => {
    const { dir, said } = await initWith({ ...NEXT_APP, 'next.config.mjs': source });
    expect(readFileSync(join(dir, 'next.config.mjs'), 'utf8')).toBe(source);
    expect(said).toContain(`${IMPORT}\nexport default withPostern(nextConfig);`);
  },
);
