import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { ADMIN_TOKEN, CLI, SIGNING_KEY } from './gateway.ts';
import { barrier, request, sendJson, startUpstream, until } from './http.ts';

export const KEYS = { GATEWAY_SIGNING_KEY: SIGNING_KEY, GATEWAY_ADMIN_TOKEN: ADMIN_TOKEN };

/** Waits for something with a `close`, and closes it when the test ends. */
export async function forThisTest(starting) {
  const thing = await starting;
  onTestFinished(() => thing.close());
  return thing;
}

/** Echoes the URL, and numbers its replies in `x-call`. `/held…` waits for `release()`; `/fail…` is a 500. */
export async function startEcho() {
  const held = barrier();
  const upstream = await startUpstream(async (req, res) => {
    if (req.url.startsWith('/held')) await held.opened;
    const headers = { 'x-call': upstream.requests.length };
    sendJson(res, { url: req.url }, req.url.startsWith('/fail') ? 500 : 200, headers);
  });
  const sockets = { open: 0, ever: 0 };
  upstream.server.on('connection', (socket) => {
    sockets.open++;
    sockets.ever++;
    socket.on('close', () => sockets.open--);
  });
  return { ...upstream, sockets, release: held.open };
}

/** The value of one sample in Prometheus text, such as `name{label="x"}`. */
export function sample(text, series) {
  const line = text.split('\n').find((one) => one.startsWith(`${series} `));
  return line === undefined ? undefined : Number(line.slice(series.length));
}

/** A folder in which to run the built `postern`, with no settings but those given. It ends with the test. */
export function workplace(files = {}) {
  const dir = realpathSync(mkdtempSync(join(tmpdir(), 'postern-ops-')));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }));

  function write(name, content) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), content);
  }
  for (const [name, content] of Object.entries(files)) write(name, content);

  function start(args, env) {
    const child = spawn(process.execPath, [CLI, ...args], { cwd: dir, env });
    const output = { stdout: '', stderr: '' };
    for (const name of ['stdout', 'stderr']) {
      child[name].on('data', (data) => {
        output[name] += data;
      });
    }
    const ended = once(child, 'close').then(([code]) => ({ code, ...output }));
    onTestFinished(async () => {
      child.kill('SIGKILL');
      await ended;
    });
    return { child, output, ended };
  }

  async function serve(args = [], env = KEYS, processes = 1) {
    const { child, output, ended } = start(['serve', '--port', '0', ...args], env);
    const logs = (text) =>
      output.stdout
        .split('\n')
        .slice(0, -1)
        .map((line) => JSON.parse(line))
        .filter(({ msg }) => msg.includes(text));
    const { url } = await until(() => {
      if (child.exitCode !== null) throw new Error(`The gateway exited:\n${output.stderr}`);
      return logs('listening')[processes - 1];
    }, 60_000);
    const call = (path, options) => request(url, path, options);
    const admin = (name, token = ADMIN_TOKEN) =>
      call(`/api/_gateway/${name}`, { headers: { authorization: `Bearer ${token}` } });
    return { child, output, ended, logs, url, request: call, admin };
  }

  return { dir, write, serve, run: (args, env = KEYS) => start(args, env).ended };
}
