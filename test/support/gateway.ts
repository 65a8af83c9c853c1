import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import jwt from 'jsonwebtoken';
import { freePort, request, until } from './http.ts';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const CLI = join(ROOT, 'dist/cli/main.js');
export const SIGNING_KEY = 'a-signing-key-for-tests-only-0123456789';
export const ADMIN_TOKEN = 'an-admin-token-for-tests-only-0123456789';

/** The two mounts, as real processes. MOUNTS=in-process runs the same scenarios without a build. */
export const MOUNTS = process.env.MOUNTS?.split(',') ?? ['serve --next', 'next start'];

const COMMANDS = {
  serve: [CLI, 'serve'],
  'serve --next': [CLI, 'serve', '--next'],
  'next start': [join(ROOT, 'node_modules/next/dist/bin/next'), 'start', '--hostname', '127.0.0.1'],
};

export function token(subject, claims = {}, options = {}) {
  return jwt.sign(claims, SIGNING_KEY, { subject, ...options });
}

/**
 * Runs a gateway on a free loopback port. `routes` is YAML text, or `{ file }` for a file that exists.
 * `files` are written beside the routes file. Every mount but `in-process` needs the build.
 */
export async function startGateway(routes, { mount = 'in-process', env = {}, files = {}, args = [] } = {}) {
  const dir = mkdtempSync(join(tmpdir(), 'postern-'));
  const file = routes.file ?? join(dir, 'routes.yaml');
  for (const [name, content] of Object.entries(routes.file ? files : { ...files, 'routes.yaml': routes })) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), content);
  }
  const settings = {
    GATEWAY_CONFIG: file,
    GATEWAY_SIGNING_KEY: SIGNING_KEY,
    GATEWAY_ADMIN_TOKEN: ADMIN_TOKEN,
    REDIS_URL: '',
    // Under `next start` the scenarios go through the plain catch-all. The package's tests attach.
    GATEWAY_ATTACH: 'false',
    LOG_LEVEL: 'info',
    ...env,
  };
  const output = [];
  const running = await (mount === 'in-process'
    ? startInProcess(settings, output)
    : startProcess([...COMMANDS[mount], ...args], settings, output));
  return {
    ...running,
    dir,
    file,
    request: (path, options) => request(running.url, path, options),
    /** Calls `/api/_gateway/<name>`; with `json` it is a POST. */
    admin: (name, json) =>
      request(running.url, `/api/_gateway/${name}`, {
        method: json ? 'POST' : 'GET',
        headers: { authorization: `Bearer ${ADMIN_TOKEN}` },
        json,
      }),
    output: () => output.join(''),
    logs: () =>
      output
        .join('')
        .split('\n')
        .filter((line) => line.startsWith('{') && line.endsWith('}'))
        .map((line) => JSON.parse(line)),
    async close() {
      await running.close();
      rmSync(dir, { recursive: true, force: true });
    },
  };
}

async function startInProcess(env, output) {
  const { createGateway, serve } = await import('../../gateway/index.ts');
  const gateway = await createGateway({ env, logStream: { write: (line) => output.push(line) } });
  const server = await serve(gateway, { host: '127.0.0.1', port: 0 });
  return { gateway, url: server.url, shutDown: server.close, close: () => server.close({ grace: 0 }) };
}

async function startProcess(command, env, output) {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const child = spawn(process.execPath, command, {
    cwd: ROOT,
    env: { ...process.env, NODE_ENV: 'production', HOST: '127.0.0.1', PORT: String(port), ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (data) => output.push(String(data)));
  const exited = once(child, 'exit');
  const close = async () => {
    child.kill('SIGKILL');
    await exited;
  };
  try {
    await until(() => {
      if (child.exitCode !== null) throw new Error(`The gateway exited:\n${output.join('')}`);
      return request(url, '/api/health').catch(() => false);
    }, 60_000);
  } catch (error) {
    await close();
    throw error;
  }
  return { child, exited, url, close };
}
