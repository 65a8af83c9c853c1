import { Ajv2020 } from 'ajv/dist/2020.js';
import { expect, test } from 'vitest';
import { inferSchema } from '../../../gateway/codegen/inference/index.ts';
import { compileToJson } from '../../../gateway/expression/compile.ts';
import { ExpressionError } from '../../../gateway/expression/errors.ts';
import { parse } from '../../../gateway/expression/syntax.ts';
import { Cases } from './cases.ts';

const SEED = Number(process.env.SEED ?? 20_261_220);
const CASES = Number(process.env.CASES ?? 600);
const INPUTS_FOR_EACH = 12;
const ajv = new Ajv2020({ strict: false, meta: false, validateSchema: false, code: { optimize: false } });
const LIMITS = { time: 60_000, depth: 200, size: 2 ** 25 };

/** Whether a schema, or one that it holds, allows any value. */
function hasUnknown(schema): boolean {
  if (typeof schema !== 'object') return false;
  const { properties = {}, items, additionalProperties, anyOf = [], allOf = [], prefixItems = [] } = schema;
  const parts = [
    ...Object.values(properties),
    items,
    additionalProperties,
    ...anyOf,
    ...allOf,
    ...prefixItems,
  ];
  return Object.keys(schema).length === 0 || parts.some(hasUnknown);
}

function parsed(source: string) {
  try {
    return parse(source);
  } catch {
    return undefined;
  }
}

function resultOf(run, input) {
  try {
    return [JSON.parse(run(input, LIMITS).toString())];
  } catch (error) {
    if (error instanceof ExpressionError) return [];
    throw error;
  }
}

test('every result of a generated expression fits the schema inferred for it', {
  timeout: 60_000 + CASES * 50,
}, () => {
  const faults: string[] = [];
  const counts = { results: 0, known: 0, null: 0, knownNull: 0 };
  for (let at = 0; at < CASES; at++) {
    const cases = new Cases(SEED + at * 7919);
    const input = { ...cases.object(3), $defs: cases.$defs };
    const source = cases.expression({ input, variables: { $$: input } }, 1 + (at % 3));
    const tree = parsed(source);
    if (!tree) continue;
    const schema = inferSchema(tree, input);
    const fits = ajv.compile({ ...schema, $defs: cases.$defs });
    ajv.removeSchema();
    const run = compileToJson(source);
    const results = Array.from({ length: INPUTS_FOR_EACH }, () => cases.data(input)).flatMap((data) =>
      resultOf(run, data),
    );
    counts.results += results.length;
    const nulls = results.filter((result) => result === null).length;
    counts.null += nulls;
    if (!hasUnknown(schema)) counts.knownNull += nulls;
    if (!hasUnknown(schema)) counts.known += results.length;
    const wrong = results.findIndex((result) => !fits(result));
    if (wrong >= 0)
      faults.push(
        `case ${at}: ${source} gave ${JSON.stringify(results[wrong])}, not ${JSON.stringify(schema)}`,
      );
  }
  console.log(
    `${counts.known} of ${counts.results} results have no unknown in their type; ` +
      `of those that are not null, ${counts.known - counts.knownNull} of ${counts.results - counts.null}`,
  );
  expect(faults.sort((a, b) => a.length - b.length).slice(0, 12), `${faults.length} faults`).toEqual([]);
  // Inferring unknown for everything would be sound too.
  expect(counts.results).toBeGreaterThan(CASES * 6);
  expect(counts.known / counts.results).toBeGreaterThan(0.7);
});
