import { cpSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import sharp from 'sharp';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { ROOT } from '../support/gateway.ts';
import { createProject } from '../support/project.ts';

const UNTRACKED = /^(\.git|\.next|\.cache|\.env.*|node_modules|dist)$/;

/** A repository of the sources as they stand, committed or not, with nothing built. */
async function gitUrl() {
  const source = createProject();
  onTestFinished(() => source.remove());
  for (const name of readdirSync(ROOT).filter((entry) => !UNTRACKED.test(entry))) {
    cpSync(join(ROOT, name), join(source.dir, name), { recursive: true });
  }
  const settings = ['user.name=test', 'user.email=test@example.com', 'commit.gpgsign=false'];
  await source.run('git', ['init', '--quiet']);
  await source.run('git', ['add', '.']);
  await source.run('git', [
    ...settings.flatMap((setting) => ['-c', setting]),
    'commit',
    '--quiet',
    '-m',
    'Sources',
  ]);
  return `git+${pathToFileURL(source.dir)}`;
}

async function expectResizedImage(project, url) {
  const server = await project.serve('postern', 'serve');
  onTestFinished(() => server.close());
  const reply = await server.request(url);
  expect(reply.status, reply.text).toBe(200);
  expect(await sharp(reply.body).metadata()).toMatchObject({ width: 320, height: 180 });
  expect((await server.request(url.replace('sample', 'other'))).status).toBe(403);
}

const SIGN_SAMPLE = ['sign', 'image', 'file=postern-sample.svg', 'width=320'];

describe('installed from npm pack', () => {
  const project = createProject();
  const read = (name) => readFileSync(join(project.dir, name), 'utf8');
  beforeAll(async () => {
    await project.install(await project.pack());
    await project.exec('postern', 'init');
  }, 180_000);
  afterAll(() => project.remove());

  test('serves a signed, resized image with no Next installed', async () => {
    expect(existsSync(join(project.dir, 'node_modules/next'))).toBe(false);
    await expectResizedImage(project, await project.exec('postern', ...SIGN_SAMPLE));
  });

  test('holds the build, the schema and the manual, and nothing else of the checkout', () => {
    const installed = (folder) => readdirSync(join(project.dir, 'node_modules/postern', folder));
    expect(installed('.').filter((name) => !/^(README|LICENSE|node_modules)/.test(name))).toEqual([
      'config',
      'dist',
      'docs',
      'package.json',
    ]);
    expect(installed('config')).toEqual(['examples', 'routes.schema.json']);
  });

  test("the manual's links lead somewhere within the package", () => {
    const root = join(project.dir, 'node_modules/postern');
    const anchorsOf = (file) =>
      readFileSync(file, 'utf8')
        .match(/^#+ .*/gm)
        .map((line) =>
          line
            .toLowerCase()
            .replace(/^#+ |[^\w -]/g, '')
            .replaceAll(' ', '-'),
        );
    const pages = ['README.md', ...readdirSync(join(root, 'docs')).map((name) => `docs/${name}`)];
    const broken = pages
      .filter((page) => page.endsWith('.md'))
      .flatMap((page) =>
        [...readFileSync(join(root, page), 'utf8').matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g)]
          .filter(([, path, anchor]) => {
            const file = path ? join(root, page, '..', path) : join(root, page);
            return !existsSync(file) || (anchor && !anchorsOf(file).includes(anchor));
          })
          .map(([link]) => `${page} ${link}`),
      );
    expect(broken).toEqual([]);
  });

  test('a second init changes nothing', async () => {
    project.write({ 'config/routes.yaml': `${read('config/routes.yaml')}# mine\n` });
    const files = () => ['config/routes.yaml', '.env.local', '.gitignore'].map(read);
    const before = files();
    expect(await project.exec('postern', 'init')).not.toMatch(/wrote|added/);
    expect(files()).toEqual(before);
    expect(read('.gitignore').split('\n')).toEqual(expect.arrayContaining(['.env', '.env.local']));
  });

  test('plain Node imports the library, and signs as the command does', async () => {
    project.write({
      'use.mjs': `
        import 'postern';
        import { createClient } from 'postern/client';
        import { sign } from 'postern/sign';
        console.log(createClient().url(await sign('image', { file: 'postern-sample.svg', width: 320 })));`,
    });
    expect(await project.run(process.execPath, ['use.mjs'])).toBe(
      await project.exec('postern', ...SIGN_SAMPLE),
    );
  });

  test('a browser bundle can have the client but not the signer', async () => {
    const bundle = (entry) =>
      build({
        stdin: { contents: `export * from '${entry}'`, resolveDir: project.dir },
        bundle: true,
        write: false,
        logLevel: 'silent',
      });
    expect((await bundle('postern/client')).outputFiles[0].text).toContain('createClient');
    await expect(bundle('postern/sign')).rejects.toThrow('Could not resolve "postern/sign"');
  });
});

// It installs every development dependency once more, which is too slow for each run.
test.runIf(process.env.SLOW)(
  'installed from a git URL, it builds itself and serves a signed, resized image',
  async () => {
    const project = createProject();
    onTestFinished(() => project.remove());
    await project.install(await gitUrl());
    await project.exec('postern', 'init');
    await expectResizedImage(project, await project.exec('postern', ...SIGN_SAMPLE));
  },
  600_000,
);
