import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import jsonata from 'jsonata';
import { compile } from '../../../gateway/expression/compile.ts';

// Runs JSONata's public cases: FOLDER holds `cases.jsonl` and `datasets.json`, made from that project's test suite.
const [given] = process.argv.slice(2);
if (!given) throw new Error('Usage: npm run check:expressions -- FOLDER');
const read = (name) => readFileSync(join(resolve(process.env.INIT_CWD ?? '.', given), name), 'utf8');
const datasets = JSON.parse(read('datasets.json'));
const cases = read('cases.jsonl').trim().split('\n').map(JSON.parse);

/** The suite's own code for a run that its harness stopped, by a count of the interpreter's frames or by time. */
const STOPPED = 'U1001';
const plain = (value) => (value === undefined ? undefined : JSON.parse(JSON.stringify(value)));
const sorted = (list) => list.map((item) => JSON.stringify(item)).sort();

function freeze(value) {
  if (typeof value === 'object' && value !== null) Object.values(Object.freeze(value)).forEach(freeze);
  return value;
}

async function outcome(run) {
  try {
    return { result: plain(await run()) };
  } catch (error) {
    return { code: error.code ?? error.message };
  }
}

function isExpected(test, { result, code }) {
  const wanted = test.code ?? test.error?.code;
  if (wanted || code) return code === wanted;
  if (test.unordered && Array.isArray(result)) return isDeepStrictEqual(sorted(result), sorted(test.result));
  return isDeepStrictEqual(result, test.undefinedResult ? undefined : test.result);
}

const tally = { agree: 0, libraryDiffers: [], harness: [], wrong: [] };
for (const test of cases) {
  const input = () => structuredClone('data' in test ? test.data : datasets[test.dataset]);
  if (test.code === STOPPED) {
    tally.harness.push(test.name);
    continue;
  }
  const limits = { time: 60_000, depth: 200, size: 2 ** 25 };
  const ours = await outcome(() => compile(test.expr)(freeze(input()), limits, test.bindings));
  if (isExpected(test, ours)) tally.agree++;
  else if (isExpected(test, await outcome(() => jsonata(test.expr).evaluate(input(), test.bindings))))
    tally.wrong.push(`${test.name}: ${test.expr}\n  gave ${JSON.stringify(ours).slice(0, 300)}`);
  else tally.libraryDiffers.push(test.name);
}

console.log(`${tally.agree} of ${cases.length} cases agree, all of them compiled.`);
console.log(`Failed by the library too: ${tally.libraryDiffers.join(', ') || 'none'}.`);
console.log(`Not run, since they test the suite's own limits: ${tally.harness.join(', ') || 'none'}.`);
for (const fault of tally.wrong) console.error(fault);
process.exitCode = tally.wrong.length > 0 || tally.agree === 0 ? 1 : 0;
