import { loadavg } from 'node:os';
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { wholeNumber } from '../../gateway/cli/usage.ts';
import { buildIfStale } from '../../scripts/builds.ts';
import { COMPARISONS } from './contenders.ts';
import { number, table } from './figures.ts';
import { findPhotos, IMAGE_WORK, measureImages, profileImages } from './images.ts';
import { measureInProcess } from './in-process.ts';
import { DATA } from './joining.ts';
import { describeMachine, divideCores } from './machine.ts';
import { measureMemory } from './memory.ts';
import { startOrigin } from './nginx.ts';
import { measureStartUp } from './start-up.ts';
import { measureStreams, profileStreams } from './streams.ts';
import { measureThroughput, profileThroughput } from './throughput.ts';
import { TURN } from './turns.ts';
import { CONNECTIONS } from './wrk.ts';

const SECTIONS = [
  { rows: Object.keys(COMPARISONS), measure: measureThroughput, profile: profileThroughput },
  { rows: Object.keys(IMAGE_WORK), measure: measureImages, profile: profileImages, needsPhotos: true },
  { rows: ['in-process'], measure: measureInProcess },
  { rows: ['streams'], measure: measureStreams, profile: profileStreams },
  { rows: ['memory'], measure: measureMemory },
  { rows: ['start'], measure: measureStartUp },
];
const ROWS = SECTIONS.flatMap(({ rows }) => rows);
/** These rows run without Next, so the app is not built for them. */
const STAND_ALONE = new Set(
  'released login-kinds page pageRedis pair visitors steps map group weather large function run in-process streams'.split(
    ' ',
  ),
);
const USAGE = `npm run bench -- [options]

  --only ROWS       some of: ${ROWS.join(',')}
  --rounds N        interleaved rounds (5)
  --starts N        fresh pairs of servers, each with all the rounds (1)
  --seconds N       of load for each server in each round (3)
  --photos FOLDER   the pictures for resize and srcset
  --profile ROW     in place of comparing, write a CPU profile of Postern on one row`;

async function main() {
  const { values } = parseArgs({
    options: {
      only: { type: 'string' },
      rounds: { type: 'string', default: '5' },
      starts: { type: 'string', default: '1' },
      seconds: { type: 'string', default: '3' },
      photos: { type: 'string' },
      profile: { type: 'string' },
      help: { type: 'boolean' },
    },
  });
  if (values.help) return USAGE;
  const chosen = values.profile ? [values.profile] : (values.only?.split(',') ?? ROWS);
  const unknown = chosen.find((row) => !ROWS.includes(row));
  if (unknown !== undefined) throw new Error(`"${unknown}" is not a row.\n\n${USAGE}`);
  const rounds = wholeNumber(values.rounds, '--rounds', 1, 50);
  const starts = wholeNumber(values.starts, '--starts', 1, 20);
  const seconds = wholeNumber(values.seconds, '--seconds', 1, 60);
  const photos = values.photos && findPhotos(resolve(process.env.INIT_CWD ?? '.', values.photos));
  const machine = describeMachine();
  const load = number(loadavg()[0], 1);

  buildIfStale(chosen.every((row) => STAND_ALONE.has(row)) ? ['package'] : undefined);
  const allowance =
    900 * starts + 100 * starts * (rounds + 1) * seconds + 30 * rounds * (1 + (photos?.length ?? 0));
  setTimeout(() => fail(new Error(`Stopped after ${allowance} s.`)), allowance * 1000);
  const core = divideCores();
  const bench = {
    rounds,
    starts,
    seconds,
    photos,
    core,
    origin: await startOrigin(DATA),
    profiling: !!values.profile,
  };

  const targets = [];
  const details = [];
  for (const section of SECTIONS) {
    const rows = section.rows.filter((row) => chosen.includes(row));
    if (rows.length === 0) continue;
    if (section.needsPhotos && !photos) {
      details.push(`Skipped ${rows.join(' and ')}: give --photos FOLDER to measure images.`);
    } else if (values.profile) {
      if (!section.profile) throw new Error(`The row "${values.profile}" has no profile.`);
      return section.profile(values.profile, bench);
    } else {
      const result = await section.measure(rows, bench);
      targets.push(...result.targets);
      details.push(result.details);
    }
  }
  const method = `Medians of ${starts} × ${rounds} rounds of ${seconds} s in turns of ${TURN} ms, with ${CONNECTIONS} connections, a 1 kB reply and one core for each server. Load average at the start: ${load}.`;
  const summary = targets.length > 0 ? [table(['Work', 'Result', 'Range', 'Target', ''], targets)] : [];
  return [...summary, ...details, method, machine].join('\n\n');
}

function fail(error) {
  console.error(error.message);
  process.exit(1);
}

main().then((report) => process.stdout.write(`${report}\n`, () => process.exit(0)), fail);
