import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  linkSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { ROOT } from './gateway.ts';
import { freePort, request, until } from './http.ts';

/** A user's shell has none of the settings of this test run. */
const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) =>
        !/^(GATEWAY_|REDIS_URL|NODE_ENV|VITEST|npm_(?!config_(registry|cache|userconfig)))/.test(name),
    ),
  ),
  NEXT_TELEMETRY_DISABLED: '1',
};

/** These packages, at the versions that the checkout has. */
export const asInstalled = (...names) =>
  names.map(
    (name) => `${name}@${JSON.parse(readFileSync(join(ROOT, 'node_modules', name, 'package.json'))).version}`,
  );
export const NEXT_PACKAGES = asInstalled(
  'next',
  'react',
  'react-dom',
  'typescript',
  '@types/node',
  '@types/react',
);

/** Copies a folder by hard links, which takes a second where an install takes half a minute. */
function linkTree(from, to) {
  mkdirSync(to, { recursive: true });
  for (const entry of readdirSync(from, { withFileTypes: true })) {
    const [source, copy] = [join(from, entry.name), join(to, entry.name)];
    if (entry.isDirectory()) linkTree(source, copy);
    else if (entry.isSymbolicLink()) symlinkSync(readlinkSync(source), copy);
    else linkSync(source, copy);
  }
}

/** An empty folder outside the checkout, in which to do what a user of the package would. */
export function createProject({ port: fixedPort, health = '/api/health' } = {}) {
  const dir = realpathSync(mkdtempSync(join(tmpdir(), 'postern-project-')));
  const bin = (name) => join(dir, 'node_modules/.bin', name);

  async function run(program, args, cwd = dir) {
    const done = promisify(execFile)(program, args, { cwd, env });
    const { stdout } = await done.catch((error) => {
      throw new Error(`${error.message}\n${error.stdout}`);
    });
    return stdout.trim();
  }

  function write(files) {
    for (const [name, content] of Object.entries(files)) {
      mkdirSync(dirname(join(dir, name)), { recursive: true });
      writeFileSync(join(dir, name), content);
    }
  }

  /** Starts a program and waits until the gateway in it answers. */
  async function start(program, args, variables = {}) {
    const port = fixedPort ?? (await freePort());
    const url = `http://127.0.0.1:${port}`;
    // In a group of its own, because Next starts further processes.
    const child = spawn(program, args, {
      cwd: dir,
      // In development Next asks the registry for its latest version. This keeps the question on loopback.
      env: { ...env, ...variables, PORT: String(port), npm_config_registry: `${url}/api/registry/` },
      detached: true,
    });
    const exited = once(child, 'exit');
    let output = '';
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (data) => {
        output += data;
      });
    }
    const close = async () => {
      if (child.exitCode === null) process.kill(-child.pid, 'SIGKILL');
      await exited;
    };
    await until(() => {
      if (child.exitCode !== null) throw new Error(`${program} exited:\n${output}`);
      return request(url, health).catch(() => false);
    }, 60_000).catch(async (error) => {
      await close();
      throw error;
    });
    return {
      url,
      close,
      child,
      exited,
      output: () => output,
      request: (path, options) => request(url, path, options),
    };
  }

  write({ 'package.json': '{ "private": true }' });
  return {
    dir,
    run,
    write,
    start,
    serve: (name, ...args) => start(bin(name), args),
    exec: (name, ...args) => run(bin(name), args),
    install: (...specs) => run('npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', ...specs]),
    /** Gives the project the package and Next, from the one install that shared-install.ts has made. */
    installWithNext() {
      const installed = process.env.SHARED_INSTALL;
      linkTree(join(installed, 'node_modules'), join(dir, 'node_modules'));
      const [own, { dependencies }] = [dir, installed].map((folder) =>
        JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')),
      );
      write({ 'package.json': JSON.stringify({ ...own, dependencies }) });
    },
    /** Packs the checkout as it is built, without building it again under the other tests. */
    async pack() {
      const output = await run(
        'npm',
        ['pack', '--ignore-scripts', '--silent', '--pack-destination', dir],
        ROOT,
      );
      return join(dir, output.split('\n').at(-1));
    },
    remove: () => rmSync(dir, { recursive: true, force: true, maxRetries: 3 }),
  };
}
