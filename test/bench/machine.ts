import { execFileSync, spawnSync } from 'node:child_process';
import { cpus, release, totalmem, type } from 'node:os';
import { PEER_VERSIONS, versionOf } from './peers.ts';
import { procStatus } from './processes.ts';

const TOOLS = {
  taskset: ['-V', 'util-linux'],
  wrk: ['-v', 'wrk'],
  nginx: ['-v', 'nginx'],
  'redis-server': ['-v', 'redis-server'],
};

/** The versions of all that takes part. It throws if a program is missing. */
export function describeMachine() {
  const tools = Object.entries(TOOLS).map(([name, [flag, aptName]]) => {
    const { error, stdout, stderr } = spawnSync(name, [flag], { encoding: 'utf8' });
    if (error) throw new Error(`The benchmark needs Linux and ${name}: apt-get install ${aptName}`);
    return `${name} ${/\d+\.\d+[.\d]*/.exec(stdout + stderr)?.[0]}`;
  });
  const versions = [
    `Node ${process.versions.node}`,
    ...['next', 'undici', 'sharp'].map((name) => `${name} ${versionOf(name)}`),
    ...Object.entries(PEER_VERSIONS).map((entry) => entry.join(' ')),
    ...tools.slice(1),
  ];
  const memory = `${Math.round(totalmem() / 2 ** 30)} GB`;
  return `${cpus()[0].model}, ${cpus().length} cores, ${memory}, ${type()} ${release()}. ${versions.join(', ')}.`;
}

/** Moves this process, and so the origin, Redis and wrk, to one core, and returns another for the servers. */
export function divideCores() {
  const allowed = procStatus('self', 'Cpus_allowed_list').split(/[,-]/);
  if (allowed.length < 2) throw new Error('The benchmark needs two cores.');
  execFileSync('taskset', ['-a', '-p', '-c', allowed[0], String(process.pid)]);
  return allowed[1];
}
