import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { number } from '../bench/figures.ts';

const SIMULATION = fileURLToPath(new URL('../gateway/upstreams/simulation/main.ts', import.meta.url));

async function outbound(drill) {
  const seeds = drill.size(10_000, 20);
  async function simulateWith(store) {
    const args = ['--import', 'tsx', SIMULATION, store, String(drill.seed), String(seeds)];
    const running = promisify(execFile)(process.execPath, args, { maxBuffer: 64 * 1024 * 1024 });
    drill.own({ close: () => running.child.kill() });
    const { requests, dials, violations } = JSON.parse((await running).stdout);
    drill.report(`${store}: ${number(seeds)} seeds, ${number(requests)} requests, ${number(dials)} dials`);
    drill.expect(
      violations.length === 0,
      `${store}: ${violations.length} violations, such as\n${violations.slice(0, 5).join('\n')}`,
    );
  }
  await Promise.all(['memory', 'Redis'].map(simulateWith));
}

export const outboundDrills = { outbound };
