import { PASS_PATH, routesFor, signedPath } from './contenders.ts';
import { median, number, spread, table, verdict } from './figures.ts';
import { startPostern } from './postern.ts';
import { ONE_ARENA, peakResidentMb, residentMb } from './processes.ts';
import { writePaths, wrk } from './wrk.ts';

const MAX_MB = 200;
const MAX_GROWTH = 1.05;
const PARTS = 6;
const SAMPLE_EVERY = 100;

/** Resident memory of a stand-alone gateway. Its cache holds one entry, so the cache is no part of the figure. */
export async function measureMemory(_, { origin, core, seconds }) {
  const duration = 2 * PARTS * seconds;
  console.error(`Memory, for ${2 * duration} s`);
  const server = await startPostern(routesFor(origin), { core, env: ONE_ARENA, probed: true });
  const idle = residentMb(server.pid);
  const samples = [];
  const sampler = setInterval(() => samples.push(residentMb(server.pid)), SAMPLE_EVERY);
  const paths = writePaths([PASS_PATH, signedPath('r0', 1)]);
  const { requests } = await wrk(server.url, duration, paths).finally(() => clearInterval(sampler));
  const peak = Math.max(peakResidentMb(server.pid), ...samples);
  // V8 may not collect its old space for minutes, so resident memory can climb with no leak behind it.
  const held = async () => {
    const { heapMb, buffersMb } = await server.probe('holdings');
    return heapMb + buffersMb;
  };
  const heldBefore = await held();
  await wrk(server.url, duration, paths);
  const growth = (await held()) / heldBefore;
  await server.close();

  const size = samples.length / PARTS;
  const parts = Array.from({ length: PARTS }, (_, n) => median(samples.slice(n * size, (n + 1) * size)));
  // The first third is left out, since V8 is still sizing its heap.
  const drift = parts.at(-1) / parts[PARTS / 3];
  const head = [
    'Stand-alone',
    'Idle',
    ...parts.map((_, n) => `to ${((n + 1) * duration) / PARTS} s`),
    'Peak',
  ];
  const figures = ['Memory, MB', ...[idle, ...parts, peak].map((value) => number(value))];
  return {
    targets: [
      [
        'Memory, stand-alone, under load: peak',
        `${number(peak)} MB`,
        spread(samples),
        `under ${MAX_MB} MB`,
        verdict(peak < MAX_MB),
      ],
      ['The same: resident, last sixth of the run against the third', `${number(drift, 2)}×`, '', 'none', ''],
      [
        `The same: held after a full collection, ${duration} s later against before`,
        `${number(growth, 2)}×`,
        '',
        `flat: at most ${MAX_GROWTH}×`,
        verdict(growth <= MAX_GROWTH),
      ],
    ],
    details: `${table(head, [figures])}\n\n${number(requests)} requests, half passed through and half signed cache hits, with MALLOC_ARENA_MAX=1.`,
  };
}
