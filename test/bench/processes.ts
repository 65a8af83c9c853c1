import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdtempSync, openSync, readdirSync, readFileSync, readlinkSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { request, until } from '../support/http.ts';

const KEPT_OUTPUT = 200_000;
const TICKS_A_SECOND = 100;
const children = new Set();
const scratch = mkdtempSync(join(tmpdir(), 'postern-load-'));
// So that the folders of Redis and the other children go with it.
process.env.TMPDIR = scratch;

process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL');
  rmSync(scratch, { recursive: true, force: true, maxRetries: 3 });
});
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'])
  process.on(signal, () => process.exit(128 + constants.signals[signal]));

/** As in the Docker image. With more arenas, glibc keeps most of what image threads free. */
export const ONE_ARENA = { MALLOC_ARENA_MAX: '1' };

/** An empty folder that is removed when this process ends. */
export const scratchFolder = () => mkdtempSync(join(scratch, 'run-'));

/** Starts a program that cannot outlive this process. With `logFile`, its standard output goes there. */
export function launch(command, { core, cwd, env, logFile, ipc = false } = {}) {
  const [file, ...args] = (core === undefined ? command : ['taskset', '-c', core, ...command]).map(String);
  const log = logFile ? openSync(logFile, 'a') : 'pipe';
  const child = spawn(file, args, {
    cwd,
    env: { ...process.env, NODE_ENV: 'production', NEXT_TELEMETRY_DISABLED: '1', ...env },
    stdio: ['ignore', log, 'pipe', ...(ipc ? ['ipc'] : [])],
  });
  if (logFile) closeSync(log);
  children.add(child);
  let output = '';
  const keep = (data) => {
    output += data;
    if (output.length > 2 * KEPT_OUTPUT) output = output.slice(-KEPT_OUTPUT);
  };
  child.stdout?.on('data', keep);
  child.stderr.on('data', keep);
  const exited = once(child, 'close')
    .then(([code, signal]) => code ?? signal)
    .catch((error) => error.message)
    .finally(() => children.delete(child));
  return {
    child,
    pid: child.pid,
    /** Resolves with the exit code, or the signal's name. */
    exited,
    isRunning: () => children.has(child),
    output: () => output,
    async close() {
      child.kill('SIGKILL');
      await exited;
    },
  };
}

/** Launches a server and waits until it answers on `port`. */
export async function launchServer(command, port, options) {
  const running = launch(command, options);
  const url = `http://127.0.0.1:${port}`;
  const get = (path, how) => request(url, path, { signal: AbortSignal.timeout(60_000), ...how });
  try {
    await until(() => {
      if (!running.isRunning()) throw new Error(`The server exited:\n${running.output()}`);
      return get('/api/health').catch(() => false);
    }, 120_000);
  } catch (error) {
    await running.close();
    throw error;
  }
  return { ...running, port, url, request: get };
}

export function procStatus(pid, field) {
  return new RegExp(`^${field}:\\s*(\\S+)`, 'm').exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1];
}

export const residentMb = (pid) => procStatus(pid, 'VmRSS') / 1024;
export const peakResidentMb = (pid) => procStatus(pid, 'VmHWM') / 1024;

export function cpuSeconds(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1).split(' ');
  return (Number(fields[11]) + Number(fields[12])) / TICKS_A_SECOND;
}

export function openSockets(pid) {
  return readdirSync(`/proc/${pid}/fd`).filter((fd) => {
    try {
      return readlinkSync(`/proc/${pid}/fd/${fd}`).startsWith('socket:');
    } catch {
      return false;
    }
  }).length;
}
