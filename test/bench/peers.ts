import assert from 'node:assert/strict';
import { copyFileSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT } from '../support/gateway.ts';
import { freePort } from '../support/http.ts';
import { BODY } from './nginx.ts';
import { NEXT } from './postern.ts';
import { launch, launchServer } from './processes.ts';

export const PEER_VERSIONS = { fastify: '5.12.10', '@fastify/http-proxy': '11.6.5', ipx: '4.1.0' };
const PEERS = join(ROOT, '.cache/bench/peers');

/** The one route of a Next peer, under each router. */
const NEXT_ROUTES = {
  pages: {
    'pages/api/item.js': `export default function item(_, res) {
      res.setHeader('content-type', 'application/json').end(${JSON.stringify(BODY)});
    }`,
  },
  app: { 'app/api/item/route.js': `const ITEM = ${BODY};\nexport const GET = () => Response.json(ITEM);` },
};

export function versionOf(name, dir = ROOT) {
  return JSON.parse(readFileSync(join(dir, 'node_modules', name, 'package.json'), 'utf8')).version;
}

/** Writes `files` into `dir` and runs `command` there, unless that has been done with the same files. */
async function prepare(dir, files, command, doing) {
  const stamp = join(dir, '.prepared');
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === JSON.stringify(files)) return;
  console.error(doing);
  rmSync(dir, { recursive: true, force: true });
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), content);
  }
  const run = launch(command, { cwd: dir });
  assert.equal(await run.exited, 0, run.output());
  writeFileSync(stamp, JSON.stringify(files));
}

/** Runs one of the servers in peers/, from the folder where its packages are installed. */
export async function startPeer(name, env, core, options) {
  // Both sides resize with one release of sharp, so that the comparison is not of libvips versions.
  const shared = ['sharp', 'undici', 'lru-cache'].map((shared) => [shared, versionOf(shared)]);
  const dependencies = { ...PEER_VERSIONS, ...Object.fromEntries(shared) };
  await prepare(
    PEERS,
    { 'package.json': JSON.stringify({ private: true, dependencies }) },
    ['npm', 'install', '--prefix', PEERS, '--ignore-scripts', '--no-audit', '--no-fund'],
    'Installing the peers…',
  );
  const script = join(PEERS, `${name}.mjs`);
  copyFileSync(join(import.meta.dirname, 'peers', `${name}.mjs`), script);
  const port = await freePort();
  return launchServer([process.execPath, script], port, {
    ...options,
    core,
    env: { ...env, PORT: String(port) },
  });
}

/** A Next app with nothing but one API route, which answers a constant. */
export async function startNextPeer(core, router = 'pages') {
  const dir = join(ROOT, `.cache/bench/next-${router}`);
  const files = {
    'package.json': JSON.stringify({ private: true, dependencies: { next: versionOf('next') } }),
    'next.config.mjs': `export default ${JSON.stringify({ turbopack: { root: ROOT } })};`,
    // Without its own, Turbopack would take this repository's, which starts a gateway.
    'instrumentation.js': 'export function register() {}',
    ...NEXT_ROUTES[router],
  };
  await prepare(dir, files, [process.execPath, NEXT, 'build'], 'Building the Next peer…');
  const port = await freePort();
  const command = [process.execPath, NEXT, 'start', '--hostname', '127.0.0.1', '--port', port];
  return launchServer(command, port, { core, cwd: dir });
}
