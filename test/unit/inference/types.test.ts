import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { inferSchema } from '../../../gateway/codegen/inference/index.ts';
import { TYPESCRIPT } from '../../../gateway/codegen/schema.ts';
import { SchemaTypes } from '../../../gateway/codegen/schema-type.ts';
import { FUNCTIONS } from '../../../gateway/expression/functions/index.ts';
import { parse } from '../../../gateway/expression/syntax.ts';

const string = { type: 'string' };
const number = { type: 'number' };
const list = (items) => ({ type: 'array', items });
const object = (required, optional = {}) => ({
  type: 'object',
  required: Object.keys(required),
  properties: { ...required, ...optional },
});
const item = { $ref: '#/$defs/Item' };

const INPUT = {
  ...object(
    {
      item,
      items: list(item),
      maybe: { anyOf: [item, { type: 'null' }] },
      rates: { type: 'object', additionalProperties: number },
      pet: {
        oneOf: [
          object({ kind: { const: 'cat' }, lives: number }),
          object({ kind: { const: 'dog' }, breed: string }),
        ],
      },
      both: { allOf: [item, { required: ['note'] }, object({ extra: string })] },
      tree: { $ref: '#/$defs/Tree' },
      loop: { $ref: '#/$defs/Loop' },
      free: {},
      html: { [TYPESCRIPT]: 'Html' },
    },
    { page: number },
  ),
  $defs: {
    Item: object({ name: string, price: number, tags: list(string) }, { note: string }),
    Tree: object({ id: number, children: list({ $ref: '#/$defs/Tree' }) }),
    Loop: list({ $ref: '#/$defs/Loop' }),
  },
};

function typeOf(source: string, input: object = INPUT): string {
  const type = new SchemaTypes().typeOf(inferSchema(parse(source), { ...input }), { ...input });
  return type.replace(/\s+/g, ' ').replaceAll('Schema_', '').replaceAll('; }', ' }');
}

test.each([
  // None, one and many
  ['item.name', 'string'],
  ['item.note', 'string | null'],
  ['{ "a": item.note, "b": maybe, "c": maybe.name }', '{ a?: string; b: Item | null; c?: string }'],
  ['items', 'Item[]'],
  ['items.name', 'string | string[] | null'],
  ['items.name[]', 'string[] | null'],
  ['[items.name]', 'string[]'],
  ['[items.tags]', 'string[]'],
  ['items[0]', 'Item | null'],
  ['items[price > 1][0].name', 'string | null'],
  ['[items^(>price)[[0..2]].{ "n": name }]', '{ n: string }[]'],
  ['[items#$i.{ "i": $i, "page": %.page }]', '{ i: number; page?: number }[]'],
  ['[items@$a.items@$b.{ "pair": [$a.name, $b.name] }]', '{ pair: string[] }[]'],
  ['[rates.*]', 'number[]'],
  // Grouping
  ['items{ name: $sum(price) }', '{ [key: string]: number }'],
  ['items{ name: [price] }', '{ [key: string]: number[] }'],
  ['items{ (price > 1 ? "dear" : "cheap"): $count($) }', '{ dear?: number; cheap?: number }'],
  // Conditions
  ['page ? "on" : "off"', '"on" | "off"'],
  [
    '{ "a": page ?? 1, "b": items[0].name ?? null, "c": item.note ?: "" }',
    '{ a: number; b: string | null; c: string }',
  ],
  ['maybe ? { "n": maybe.name } : null', '{ n: string } | null'],
  ['maybe = null ? 0 : maybe.price', 'number'],
  ['pet.kind = "cat" ? pet.lives : pet.breed', 'number | string'],
  ['$type(free) = "string" ? free : "none"', 'string'],
  ['[items[$exists(note)].{ "note": note }]', '{ note: string }[]'],
  // Operators
  [
    '{ "a": item.price / 100, "b": 1 / item.price, "c": page + 1, "d": page & "", "e": page = 1 }',
    '{ a: number; b: number | null; c?: number; d: string; e: boolean }',
  ],
  // Variables and functions
  [
    '($twice := function($x) { [$x, $x] }; { "a": $twice(item.name), "b": $twice(item.price) })',
    '{ a: string[]; b: number[] }',
  ],
  ['[$map(items, function($v, $i) { { "i": $i, "n": $v.name } })]', '{ i: number; n: string }[]'],
  [
    '[items ~> $filter(function($v) { $v.price > 1 }) ~> $sort(function($a, $b) { $a.price > $b.price })]',
    'Item[]',
  ],
  ['$reduce(items, function($sum, $v) { $sum + $v.price }, 0)', 'number'],
  ['$reduce(items, function($all, $v) { $append($all, $v.tags) }, [])', 'string[]'],
  [
    '$merge([{ "a": 1, "price": "" }, item])',
    '{ a: 1; price: number; name: string; tags: string[]; note?: string }',
  ],
  [
    '{ "a": $lookup(rates, item.name), "b": $count(items), "c": $max(items.price), "d": $join(item.tags) }',
    '{ a?: number; b: number; c?: number; d: string }',
  ],
  ['[$each(rates, function($rate, $code) { $code & $rate })]', 'string[]'],
  ['item.name.$substring(0, 2) ~> $uppercase', 'string'],
  ['$exists(page) ? page : $error("no page")', 'number'],
  ['[$map($zip(item.tags, items), function($pair) { $pair[1].price })]', 'number[]'],
  ['{ "a": $round(item.price, 2), "b": $round(item.price, page) }', '{ a: number; b: number | null }'],
  ['page ? { "n": 1 } : {}', '{ n: 1 } | { n?: never }'],
  // Transforms
  ['$clone(item)', 'Item'],
  ['item ~> |$|{ "price": $string(price) }, ["tags", "note"]|', '{ name: string; price: string }'],
  ['(tree ~> |children|{ "n": id }, "children"|).children', '{ id: number; n: number }[]'],
  ['items ~> |$[price > 1]|{ "dear": true }|', 'unknown'],
  // Schemas
  ['{ "a": both.note, "b": both.extra }', '{ a: string; b: string }'],
  ['[tree.children.children]', 'Tree[]'],
  // One part that is unknown leaves the others
  [
    '{ "a": free.x, "b": item.other, "c": **, "d": item.name }',
    '{ a?: unknown; b?: unknown; c?: unknown; d: string }',
  ],
  ['{ "a": $string(free.x), "b": $count(free), "c": free }', '{ a?: string; b: number; c: unknown }'],
  [
    '($f := function($n) { $n > 0 ? $f($n - 1) : 0 }; { "a": $f(item.price), "b": 1 })',
    '{ a?: unknown; b: 1 }',
  ],
  ['{ "a": loop.x, "b": 1 }', '{ a?: unknown; b: 1 }'],
  // A TypeScript type lasts while its value is whole
  [
    '($h := html; { "a": $h, "b": page ? html : null, "c": html.length, "d": [html] })',
    '{ a: Html; b: Html | null; c?: unknown; d: unknown[] }',
  ],
  // What the generated cases never write
  ['($x := 1; page ? $x := "a"; $x)', 'unknown'],
  ['($x := page; $f := $x ? function() { $x } : function() { 0 }; $x := "a"; $f())', '"a" | 0'],
  ['($exists := function($x) { true }; { "a": $exists(page) ? page : 0 })', '{ a?: number }'],
  ['($f := function() { $random() > 0.5 ? 1 }; { "a": $f() ?? 0 })', '{ a?: 1 | 0 }'],
  ['($x := 1; $eval("$x := true"); $x)', 'unknown'],
])('%s is %s', (source, expected) => {
  expect(typeOf(source)).toBe(expected);
});

const manual = readFileSync(new URL('../../../docs/types.md', import.meta.url), 'utf8');
const printed = [...manual.matchAll(/^\| `(.+)` \| `([^`]+)` \|$/gm)].map((row) =>
  row.slice(1).map((cell) => cell.replaceAll('\\|', '|')),
);

test("the manual's table has the types that are inferred", () => {
  expect(printed).toHaveLength(13);
  expect(printed.map(([source]) => [source, typeOf(source)])).toEqual(printed);
});

test('every function but $eval has a rule', () => {
  const calls = [...FUNCTIONS.keys()].map((name) => [
    name,
    typeOf(`$${name}(rates, function($a, $b) { 1 })`),
  ]);
  const unknown = calls
    .filter(([name, type]) => type === 'unknown' && name !== 'error')
    .map(([name]) => name);
  expect(unknown.sort()).toEqual(['eval']);
});

test('work and results that multiply are cut short', () => {
  const levels = Array.from({ length: 40 }, (_, at) => at + 1);
  const calls = levels.map((at) => `$f${at} := function() { $f${at - 1}() + $f${at - 1}() };`).join(' ');
  expect(typeOf(`($f0 := function() { 1 }; ${calls} $f40())`)).toBe('number | null');
  const objects = levels.map((at) => `$v${at} := { "a": $v${at - 1}, "b": $v${at - 1} };`).join(' ');
  expect(typeOf(`($v0 := 1; ${objects} $v40)`).length).toBeLessThan(200_000);
  expect(typeOf(`${'['.repeat(300)}1${']'.repeat(300)}`)).toContain('unknown');
});

test('a long chain of references is unknown, and overflows no stack', () => {
  const links = Array.from({ length: 20_000 }, (_, at) => [`d${at}`, { $ref: `#/$defs/d${at + 1}` }]);
  const input = { ...object({ a: { $ref: '#/$defs/d0' } }), $defs: Object.fromEntries(links) };
  expect(typeOf('a', input)).toBe('unknown');
});
