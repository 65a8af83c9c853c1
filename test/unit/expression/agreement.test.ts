import fc from 'fast-check';
import jsonata from 'jsonata';
import { expect, test } from 'vitest';
import { compile } from '../../../gateway/expression/compile.ts';
import { TOO_SLOW } from '../../../gateway/expression/errors.ts';

const pick = fc.constantFrom;
const NAMES = ['a', 'b', 'c', 'id'];
const name = pick(...NAMES);
const fill = (text, ...parts) =>
  fc.tuple(...parts).map((made) => text.replace(/#(\d)/g, (_, at) => made[at]));

const { data } = fc.letrec((tie) => ({
  scalar: pick(0, 1, 2, -1, 2.5, 'a', 'b', '', 'x y', '1', true, false, null),
  record: fc.record(Object.fromEntries(NAMES.map((key) => [key, tie('data')])), { requiredKeys: [] }),
  data: fc.oneof(
    { maxDepth: 4, depthIdentifier: 'data' },
    tie('scalar'),
    tie('record'),
    fc.array(tie('record'), { maxLength: 3 }),
    fc.array(tie('data'), { maxLength: 3 }),
  ),
}));
const input = fc.record(Object.fromEntries(NAMES.map((key) => [key, data])));

const { expression } = fc.letrec((tie) => {
  const e = tie('expression');
  const path = tie('path');
  const step = fc.oneof(name, name, name, pick('*', '**', '$'), fill('#0[#1]', name, e), fill('#0[]', name));
  const unary =
    'count sum max min string number boolean not exists keys type reverse distinct sort spread merge length';
  return {
    path: fc.array(step, { minLength: 1, maxLength: 3 }).map((steps) => steps.join('.')),
    expression: fc.oneof(
      { maxDepth: 3, depthIdentifier: 'expression' },
      pick(
        '0',
        '1',
        '-1',
        '2.5',
        '"a"',
        '"b"',
        'true',
        'null',
        '$',
        '$v',
        '$$.a',
        '$v.a',
        'a',
        'b',
        'a.b',
        'c.id',
      ),
      { arbitrary: path, weight: 4 },
      fill('(#0 #1 #2)', e, pick('+', '*', '=', '!=', '<', '>=', '&', 'and', 'or', 'in', '??', '?:'), e),
      fill('(#0 ? #1 : #2)', e, e, e),
      fill('([#0, #1])[]', e, e).map((text) => `$append(${text}, [])`),
      fill('$append([#0], #1)', e, e),
      fill('#0.[#1]', path, e),
      fill('#0.(#1)', path, e),
      fill('#0.{"a": #1, "b": #2}', path, e, e),
      fill('(#0{$string(#1): #2})', path, e, e),
      fill('(#0^(#1#2))', path, pick('', '>'), pick('id', '$', '$string(a), >$count(b)')),
      fill('(#0[[0..1]])', path),
      fill('($v := #0; #1)', e, e),
      fill('$#0(#1)', pick(...unary.split(' ')), e),
      fill('$#0(#1, function($v, $i) { #2 })', pick('map', 'filter', 'each', 'sift'), e, e),
      fill('$reduce(#0, function($v, $w) { $append($w, #1) })', e, e),
      fill('$lookup(#0, "a")', e),
      fill('#0#$i.{"i": $i, "v": #1}', name, e),
      fill('#0@$v.#1[#2].{"v": $v, "w": $}', name, name, e),
      fill('#0.#1.{"up": %.id, "v": #2}', name, name, e),
      fill(
        '(#0 ~> $string() ~> $#1)',
        e,
        pick('split(/[,:]/)', 'replace(/(a)|b/, "$1$0")', 'match(/\\d/)', 'contains("a")'),
      ),
    ),
  };
});

/** The library adds to empty lists that it is given, and its own later reads then see that. */
function unchanging(value) {
  if (typeof value !== 'object' || value === null) return value;
  if (!Array.isArray(value))
    return Object.fromEntries(Object.entries(value).map(([k, v]) => [k, unchanging(v)]));
  return Object.preventExtensions(value.map(unchanging));
}

const plain = (value) => JSON.parse(JSON.stringify({ value }));

test('generated expressions give what the library gives', async () => {
  let compared = 0;
  await fc.assert(
    fc.asyncProperty(expression, input, async (source, value) => {
      // The library loses a regular expression to the left of these two, and may then never end.
      fc.pre(!/\(\/.*\?[?:]/.test(source));
      const theirs = await jsonata(source, { timeout: 2000 })
        .evaluate(unchanging(value))
        .then(plain, (error) => (error.code === TOO_SLOW ? 'endless' : error.code ? 'refused' : 'crashed'));
      // A `$reduce` can double its text at each step.
      fc.pre(theirs !== 'endless');
      let ours = 'refused';
      const given = structuredClone(value);
      try {
        ours = plain(compile(source)(given, { time: 10_000, depth: 200, size: 2 ** 25 }));
      } catch (error) {
        expect(error.code).toMatch(/^[TD]\d{4}$/);
      }
      expect(given).toEqual(value);
      if (theirs === 'crashed') return;
      expect(ours).toEqual(theirs);
      if (ours.value !== undefined) compared++;
    }),
    { endOnFailure: true, numRuns: Number(process.env.RUNS ?? 3000) },
  );
  expect(compared).toBeGreaterThan(500);
}, 600_000);
