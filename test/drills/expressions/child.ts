import { writeSync } from 'node:fs';
import { compileToJson } from '../../../gateway/expression/compile.ts';
import { awkwardValues } from './arguments.ts';
import { generateCases } from './cases.ts';

// Runs the cases under the drill's cap on memory. Each is announced first, so that a crash or a stall names it.

const { limits, json, mostMs, byCpu, ...generation } = JSON.parse(process.argv[2]);
const values = awkwardValues({ json, size: limits.size });
const tell = (event) => writeSync(1, `${JSON.stringify(event)}\n`);

function cpuMs() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

function measure(expression) {
  const clock = byCpu ? cpuMs : () => performance.now();
  const startedAt = clock();
  let outcome = 'result';
  let bytes = 0;
  try {
    bytes = expression(values, limits).length;
  } catch (error) {
    outcome = error.code;
  }
  return { outcome, bytes, ms: clock() - startedAt };
}

for (const { subject, source } of generateCases(values, generation)) {
  tell({ started: source });
  const expression = compileToJson(source);
  let measured = measure(expression);
  // A run may have paid for collecting what earlier cases left, and then is quick the second time.
  if (measured.ms > mostMs) {
    globalThis.gc();
    measured = measure(expression);
  }
  tell({ subject, source, ...measured, residentMb: process.resourceUsage().maxRSS / 1024 });
}
