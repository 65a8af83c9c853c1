import { mkdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT } from '../support/gateway.ts';
import { number, table } from './figures.ts';

const SHOWN = 40;

/** Profiles the gateway's main thread during `work` alone, and lists where most of its time went. */
export async function profile(server, row, work) {
  const file = join(ROOT, '.cache/bench', `${row}.cpuprofile`);
  mkdirSync(dirname(file), { recursive: true });
  await server.probe('startProfile');
  await work();
  await server.probe('stopProfile', file);

  const { nodes, samples } = JSON.parse(readFileSync(file, 'utf8'));
  const shares = new Map();
  for (const { callFrame, hitCount = 0 } of nodes) {
    const source = callFrame.url.replace(/^.*\/node_modules\/|^.*?\/dist\//, '');
    const place = `\`${callFrame.functionName || '(anonymous)'}\` ${source && `${source}:${callFrame.lineNumber + 1}`}`;
    shares.set(place, (shares.get(place) ?? 0) + (100 * hitCount) / samples.length);
  }
  const rows = [...shares].sort(([, a], [, b]) => b - a).slice(0, SHOWN);
  const listing = table(
    ['Function', 'Own time'],
    rows.map(([place, share]) => [place, `${number(share, 1)}%`]),
  );
  return `${listing}\n\nThe profile is in ${file}.`;
}
