import assert from 'node:assert/strict';
import { once } from 'node:events';
import { join } from 'node:path';
import { SIGNING_KEY } from '../support/gateway.ts';
import { freePort } from '../support/http.ts';
import { routesFor, signedPath } from './contenders.ts';
import { median, number, spread, table, verdict } from './figures.ts';
import { BODY } from './nginx.ts';
import { writeRoutes } from './postern.ts';
import { cpuSeconds, launchServer } from './processes.ts';
import { wrk } from './wrk.ts';

const TARGET_MICROSECONDS = 40;

/** The CPU time of one guarded hit through `gateway.client`, and over a socket to the same process. */
export async function measureInProcess(_rows, { origin, core, rounds, seconds }) {
  const host = await startHost(origin, core);
  const path = signedPath('r0', 1);
  assert.equal((await host.request(path)).text, BODY);

  async function inProcess() {
    host.child.send({ path, body: BODY, seconds });
    const [{ microseconds }] = await once(host.child, 'message', { signal: AbortSignal.timeout(120_000) });
    return microseconds;
  }

  async function overSocket() {
    const before = cpuSeconds(host.pid);
    const { requests } = await wrk(host.url + path, seconds);
    return ((cpuSeconds(host.pid) - before) / requests) * 1e6;
  }

  // This warms both paths up. It also fills the cache for each, since the visitor's language is part of the key.
  await inProcess();
  await overSocket();
  const originHits = await origin.hits();

  const runs = [];
  for (let round = 0; round < rounds; round++) runs.push([await inProcess(), await overSocket()]);
  await host.close();
  assert.equal(await origin.hits(), originHits, 'A hit reached the origin.');

  const [direct, socket] = [0, 1].map((side) => runs.map((run) => run[side]));
  const isMet = median(direct) <= Math.max(TARGET_MICROSECONDS, median(socket));
  const target = `at most ${TARGET_MICROSECONDS} µs, or a hit over a socket`;
  const row = (label, values) => [label, number(median(values)), spread(values)];
  return {
    targets: [
      ['CPU of an in-process hit', `${number(median(direct))} µs`, spread(direct), target, verdict(isMet)],
    ],
    details: table(
      ['Guarded hit', 'CPU, µs', 'Range'],
      [row('In process', direct), row('Over a socket', socket)],
    ),
  };
}

async function startHost(origin, core) {
  const port = await freePort();
  const env = {
    PORT: String(port),
    GATEWAY_CONFIG: writeRoutes(routesFor(origin)),
    GATEWAY_SIGNING_KEY: SIGNING_KEY,
    REDIS_URL: '',
    LOG_LEVEL: 'warn',
  };
  const command = [process.execPath, join(import.meta.dirname, 'in-process-host.mjs')];
  return launchServer(command, port, { core, env, ipc: true });
}
