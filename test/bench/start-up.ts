import { buildReleased } from '../support/released.ts';
import { routesFor } from './contenders.ts';
import { inTurn, median, number, ratioRow, table } from './figures.ts';
import { startPostern } from './postern.ts';
import { cpuSeconds } from './processes.ts';

const SIZES = [1, 10_000];

/** The CPU that `postern serve` takes until its first answer, beside the released commit. */
export async function measureStartUp(_, { origin, core, rounds }) {
  const targets = [];
  const lines = [];
  for (const size of SIZES) {
    const work = `Start-up with ${number(size)} guarded ${size === 1 ? 'route' : 'routes'}`;
    console.error(work);
    const config = routesFor(origin, size);
    const sides = [{ times: [] }, { times: [], root: buildReleased() }];
    const start = async ({ root, times }) => {
      const server = await startPostern(config, { core, root });
      times.push(cpuSeconds(server.pid));
      await server.close();
    };
    // Both at once on one core, so that they meet the same host.
    for (let round = 0; round < rounds; round++) await Promise.all(inTurn(sides, round).map(start));
    const [ours, theirs] = sides.map(({ times }) => times);
    targets.push(ratioRow(`${work}: speed against the release`, theirs, ours, 1));
    lines.push([work, number(median(ours), 2), number(median(theirs), 2)]);
  }
  return { targets, details: table(['Seconds of CPU', 'Postern', 'The release'], lines) };
}
