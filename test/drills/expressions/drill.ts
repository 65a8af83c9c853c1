import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { number } from '../../bench/figures.ts';

const MB = 1024 * 1024;
const CHILD = fileURLToPath(new URL('./child.ts', import.meta.url));
/** How long the child may stay silent before it counts as stalled. */
const STALLED_MS = 30_000;
const LIMIT_CODES = { time: 'D1012', size: 'D2016', memory: 'D2098' };

/** The full form has the default limits. The quick one has a small fraction of the time, and of each size. */
const FULL = { time: 1000, size: 32 * MB, json: 5 * MB, heapMb: 768, single: 16, looped: 4 };
const QUICK = { time: 50, size: MB, json: 200_000, heapMb: 128, single: 3, looped: 1 };

/** Runs the child to its end, and gives what it reported of each case. */
async function runCases(drill, heapMb, settings) {
  const flags = [`--max-old-space-size=${heapMb}`, '--expose-gc', '--single-threaded-gc', '--import', 'tsx'];
  const child = spawn(process.execPath, [...flags, CHILD, JSON.stringify(settings)]);
  const closed = once(child, 'close');
  const stall = setTimeout(() => child.kill('SIGKILL'), STALLED_MS);
  drill.own({ close: () => child.kill('SIGKILL') });
  let errors = '';
  child.stderr.on('data', (data) => {
    errors += data;
  });

  const runs = [];
  let current = 'its start';
  for await (const line of createInterface({ input: child.stdout })) {
    const event = JSON.parse(line);
    stall.refresh();
    if (event.started) current = event.started;
    else runs.push(event);
  }
  const [code] = await closed;
  clearTimeout(stall);
  const ending = child.killed ? 'stalled' : 'ended';
  drill.expect(code === 0, `The process ${ending} at ${current}\n${errors.slice(0, 1000)}`);
  return runs;
}

export const expressionDrills = {
  /** Every function, operator and kind of syntax, on large and awkward arguments, under a cap on memory. */
  async expressions(drill) {
    const { time, size, heapMb, ...generation } = drill.size(FULL, QUICK);
    const limits = { time, size, depth: 200 };
    const mostMs = 2 * time;
    // The quick form shares its machine, so it is judged by the processor time that it gets.
    const settings = { ...generation, limits, mostMs, byCpu: drill.quick, seed: drill.seed };
    const runs = await runCases(drill, heapMb, settings);
    if (runs.length === 0) return;

    for (const { source, ms, bytes } of runs) {
      drill.expect(ms <= mostMs, `${number(ms)} ms for ${source}`);
      drill.expect(bytes <= size, `${number(bytes)} bytes from ${source}`);
    }
    const count = (outcome) => runs.filter((run) => run.outcome === outcome).length;
    const stopped = Object.entries(LIMIT_CODES).map(([limit, code]) => `${count(code)} by ${limit}`);
    const subjects = new Set(runs.map((run) => run.subject)).size;
    drill.report(`${runs.length} runs of ${subjects} subjects: ${count('result')} gave a result`);
    drill.report(`stopped: ${stopped.join(', ')}`);
    drill.expect(count('result') > runs.length / 4, 'Too few runs gave a result for the drill to mean much.');
    drill.atMost('slowest run', Math.max(...runs.map((run) => run.ms)), mostMs, ' ms');
    drill.atMost('most memory', runs.at(-1).residentMb, heapMb + 400, ' MB');
  },
};
