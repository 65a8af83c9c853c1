import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { ROOT } from './gateway.ts';
import { freePort, request, until } from './http.ts';

const PAGE = readFileSync(join(ROOT, 'docs/hosts.md'), 'utf8');
const FILE_IN_PAGE = /^```js\n\/\/ (\S+)\n(.*?)^```/gms;
const PORT_IN_PAGE = /\b3000\b/g;

/** Stands in for the installed package, so that the recipes run on the source with no build. */
const PACKAGE = {
  'package.json': '{ "name": "app", "type": "module" }',
  'node_modules/postern/package.json': '{ "name": "postern", "type": "module", "exports": "./index.js" }',
  'node_modules/postern/index.js': `export * from '${pathToFileURL(join(ROOT, 'gateway/index.ts'))}';`,
};

/** The files that one section of the page prints, by name. */
export function recipeFiles(heading, port) {
  const section = PAGE.split(/^## /m).find((text) => text.startsWith(`${heading}\n`));
  const blocks = [...section.matchAll(FILE_IN_PAGE)];
  return Object.fromEntries(blocks.map(([, name, text]) => [name, text.replace(PORT_IN_PAGE, port)]));
}

/** Runs a recipe of docs/hosts.md as an app of its own. `build` and `start` are arguments for Node. */
export async function startRecipe({ heading, files, build, start }, routes, variables) {
  const port = String(await freePort());
  const url = `http://127.0.0.1:${port}`;
  // Below the project, so that the app finds the frameworks in its node_modules.
  mkdirSync(join(ROOT, '.cache'), { recursive: true });
  const cwd = mkdtempSync(join(ROOT, '.cache/host-'));
  const all = { ...PACKAGE, ...files, ...recipeFiles(heading, port), 'config/routes.yaml': routes };
  for (const [name, text] of Object.entries(all)) {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, name), text);
  }

  const env = { PATH: process.env.PATH, NODE_OPTIONS: '--import tsx', PORT: port, ...variables };
  if (build) await promisify(execFile)(process.execPath, build, { cwd, env });
  const child = spawn(process.execPath, start, { cwd, env });
  const exited = once(child, 'exit');
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (data) => (output += data));

  async function close() {
    child.kill('SIGKILL');
    await exited;
    rmSync(cwd, { recursive: true, force: true });
  }

  try {
    await until(() => {
      if (child.exitCode !== null) throw new Error(`The app exited:\n${output}`);
      return request(url, '/api/health').catch(() => false);
    }, 60_000);
  } catch (error) {
    await close();
    throw error;
  }
  return { url, close, request: (path, options) => request(url, path, options) };
}
