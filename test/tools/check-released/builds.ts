// Ways to use a build of the package, whether it is a release's or the working tree's. `root` is its folder.
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { launchServer, scratchFolder } from '../../bench/processes.ts';
import { ADMIN_TOKEN, SIGNING_KEY } from '../../support/gateway.ts';
import { freePort, until } from '../../support/http.ts';

export const KEYS = { GATEWAY_SIGNING_KEY: SIGNING_KEY, GATEWAY_ADMIN_TOKEN: ADMIN_TOKEN };

export const read = (root, file) => readFileSync(join(root, file), 'utf8');

export const load = (root, file) => import(pathToFileURL(join(root, file)));

/** Runs Node, and gives what it printed. */
export async function runNode(args, { env, cwd = scratchFolder() } = {}) {
  const options = { cwd, env: { ...KEYS, ...env }, timeout: 300_000 };
  const { stdout } = await promisify(execFile)(process.execPath, args, options);
  return stdout;
}

export const runCli = (root, args) => runNode([join(root, 'dist/cli/main.js'), ...args]);

/** Starts `postern serve`, and waits until it has reached Redis. */
export async function startNode(root, env) {
  const port = await freePort();
  const node = await launchServer([process.execPath, join(root, 'dist/cli/main.js'), 'serve'], port, {
    env: { ...KEYS, ...env, HOST: '127.0.0.1', PORT: String(port) },
    cwd: scratchFolder(),
  });
  await until(async () => (await node.request('/api/health')).json.status === 'ok');
  return { ...node, request: (path, options) => node.request(`/api${path}`, options) };
}
