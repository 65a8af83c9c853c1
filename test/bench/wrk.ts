import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { launch, scratchFolder } from './processes.ts';

export const CONNECTIONS = 50;
const SCRIPT = join(import.meta.dirname, 'wrk.lua');

/** With `cookies`, the first path is asked for with each cookie in turn. */
export function writePaths(paths, cookies) {
  const file = join(scratchFolder(), 'paths');
  const lines = cookies?.map((cookie) => `${paths[0]} ${cookie}`) ?? paths;
  writeFileSync(file, `${lines.join('\n')}\n`);
  return file;
}

/** Loads `url`, or the paths listed in `pathsFile` in turn. Any failed request fails the run. */
export async function wrk(url, seconds, pathsFile, { headers = {}, connections = CONNECTIONS } = {}) {
  const flags = ['-t1', `-c${connections}`, `-d${seconds}s`, '--timeout', '30s', '-s', SCRIPT];
  for (const [name, value] of Object.entries(headers)) flags.push('-H', `${name}: ${value}`);
  const run = launch(['wrk', ...flags, url], { env: { PATHS_FILE: pathsFile } });
  assert.equal(await run.exited, 0, run.output());
  const { requests, bytes, failures } = JSON.parse(/^\{.*\}$/m.exec(run.output())[0]);
  assert.ok(requests > 0 && failures === 0, `Requests failed:\n${run.output()}`);
  return { requests, bytes };
}
