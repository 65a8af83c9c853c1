import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { number } from '../bench/figures.ts';
import { NEXT } from '../bench/postern.ts';
import { scratchFolder } from '../bench/processes.ts';
import { ROOT } from '../support/gateway.ts';
import { fuzzGuards, PASS } from '../support/guard-fuzz.ts';

const APP = join(ROOT, 'test/fixtures/guarded-app');
const methods = ['GET', 'POST', 'OPTIONS'];

let building;
function buildApp() {
  const env = { ...process.env, NODE_ENV: 'production', NEXT_TELEMETRY_DISABLED: '1' };
  building ??= promisify(execFile)(process.execPath, [NEXT, 'build'], { cwd: APP, env });
  return building;
}

/** Where there is no app to guard `admin` and `mine`, the routes file does, under another name for the upstream. */
function configFor(site, hasApp) {
  const routes = {};
  for (const area of ['web', 'live']) {
    const to = (upstream) => ({ methods, proxy: { upstream, websocket: area === 'live' } });
    routes[area] = { path: `/${area}/[...rest]`, ...to('open') };
    if (hasApp) continue;
    routes[`${area}-admin`] = { path: `/${area}/admin/[[...rest]]`, auth: 'pass', ...to('guarded') };
    routes[`${area}-mine`] = { path: `/${area}/mine`, auth: 'nobody', ...to('guarded') };
  }
  return {
    defaults: { timeout: '2s', idleTimeout: '2s' },
    upstreams: { open: { url: site.url }, guarded: { url: site.url } },
    auth: {
      pass: { apiKey: { header: 'x-pass', keys: { app: PASS } } },
      nobody: { apiKey: { keys: { app: `another-${PASS}` } } },
    },
    routes,
  };
}

async function fuzzMount(drill, { hasApp = false, ...options }) {
  if (hasApp) await buildApp();
  const reached = new Set();
  const site = await drill.upstream((req, res) => {
    reached.add(req.url);
    res.end('reached');
  });
  site.server.on('upgrade', (req, socket) => {
    reached.add(req.url);
    socket.end('HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n');
  });
  const gateway = await drill.gateway(configFor(site, hasApp), { cwd: hasApp ? APP : ROOT, ...options });
  const { seed } = drill;
  const count = drill.size(5000, 400);
  const found = await fuzzGuards({
    port: gateway.port,
    base: '/api',
    seed,
    count,
    reached: () => [...reached],
  });
  drill.report(`seed ${seed}, ${number(count)} connections: ${found.statuses}`);
  drill.faults.push(...found.faults);
  drill.expect(!found.statuses.includes(500), `A request got 500:\n${gateway.output().slice(-2000)}`);
  // Next logs what would end any other process.
  const [uncaught] = gateway.output().match(/(uncaughtException|unhandledRejection).{0,1000}/s) ?? [];
  drill.expect(!uncaught, uncaught);
  const [contained] = gateway.output().match(/^.*the handling of a request failed.*$/m) ?? [];
  drill.expect(!contained, contained);
}

export const mountDrills = {
  'fuzz-mount-serve': (drill) => fuzzMount(drill, {}),
  'fuzz-mount-static'(drill) {
    const dir = scratchFolder();
    writeFileSync(join(dir, 'index.html'), 'page');
    return fuzzMount(drill, { args: ['--static', dir] });
  },
  'fuzz-mount-next': (drill) => fuzzMount(drill, { hasApp: true, mount: 'serve --next' }),
  'fuzz-mount-attached': (drill) => fuzzMount(drill, { hasApp: true, mount: 'attached' }),
};

/** These build an app, so the quick form leaves them out. The package's tests fuzz those mounts in their own app. */
export const BUILD_AN_APP = ['fuzz-mount-next', 'fuzz-mount-attached'];
