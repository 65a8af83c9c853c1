import { ExactNumber } from '../../../gateway/core/exact-number.ts';

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** A value that holds one part twice at each of 60 levels: tiny in memory, and endless to walk. */
function doubled(leaf, wrap) {
  let value = leaf;
  for (let level = 0; level < 60; level++) value = wrap(value);
  return value;
}

function nested(depth, leaf) {
  let value = leaf;
  for (let level = 0; level < depth; level++) value = [value];
  return value;
}

function frozen(value, done = new Set()) {
  if (typeof value !== 'object' || value === null || done.has(value)) return value;
  const parts = Object.values(Object.freeze(value));
  if (parts.length > 0) done.add(value);
  for (const part of parts) frozen(part, done);
  return value;
}

/**
 * Large and awkward values, by the letter of their type in a signature. `json` is the most that a caller or an
 * upstream can send, and `size` the most that an earlier part of the expression can have made. All are frozen,
 * so a function that changes its input fails.
 */
export function awkwardValues({ json, size }) {
  const fill = (piece, length = json) => piece.repeat(length / piece.length);
  const half = fill('a', json / 50);
  const long = fill('a');
  // The same characters at another address, so that comparing the two reads both.
  const twin = Buffer.from(long).toString();
  const digits = new ExactNumber(`1.${fill('3')}`);
  const wide = Object.fromEntries(times(json / 16, (at) => [`k${at}`, at]));
  const doubledList = doubled(0, (value) => [value, value]);

  return frozen({
    s: {
      empty: '',
      letter: 'a',
      space: ' ',
      long,
      twin,
      longest: fill('a', size),
      nearMiss: `${half}b${half}`,
      words: fill('a ', size),
      controls: fill('\u0001', size),
      emoji: fill('😀'),
      growing: fill('ΐİΣ€', size / 2),
      halfPairs: fill('\ud800'),
      escapes: fill('%E2%82%AC', size),
      references: fill('$0'),
      digits: fill('9'),
      date: '2024-02-29T12:00:00Z',
      roman: 'I',
      inWords: 'Ww',
      numberPicture: `0${fill(',0', 998)}`,
      hugeNumberPicture: `0${fill(',0')}`,
      datePicture: fill('[Y0,0,100][YI][Dw][f]', 1000),
      looseDatePicture: fill('[Y]1[Dw]', 500),
      hugeDatePicture: fill('[Y,100]'),
      ones: fill('1', 1000),
    },
    n: {
      zero: 0,
      one: 1,
      two: 2,
      negative: -1e7,
      fraction: 0.1,
      million: 1e6,
      tenMillion: 1e7,
      billions: 2 ** 32,
      largest: Number.MAX_VALUE,
      smallest: Number.MIN_VALUE,
      infinite: Infinity,
      digits,
    },
    b: { yes: true, no: false },
    l: { null: null },
    a: {
      empty: [],
      doubled: doubledList,
      deep: nested(3000, 1),
      deepAndWide: nested(
        60,
        times(json / 2, () => 0),
      ),
      emptyLists: times(json / 3, () => []),
      numbers: times(json / 2, (at) => (at * 7919) % 10_007),
      fractions: times(json / 20, (at) => 1 / (at + 3)),
      exactNumbers: times(2000, () => digits),
      emptyTexts: times(2001, () => ''),
      shortTexts: times(json / 8, (at) => `${(at * 7919) % 100_003}`),
      longTexts: times(2000, (at) => (at % 2 ? long : twin)),
      rows: times(json / 40, (id) => ({ id, name: `row ${id}`, tags: [id % 7] })),
      wideObjects: times(2000, () => wide),
    },
    o: {
      empty: {},
      wide,
      doubled: doubled(0, (value) => ({ a: value, b: value })),
      longNames: Object.fromEntries(times(200, (at) => [`${fill('k', json / 200)}${at + 100}`, at])),
      sparse: { 1000: 1, 4294967294: 2 },
      longOptions: { 'grouping-separator': long, 'minus-sign': long },
      doubledOptions: { 'minus-sign': doubledList, 'grouping-separator': doubledList },
    },
  });
}

/** Functions cannot come as data, so these are written out. */
export const AWKWARD_FUNCTIONS = [
  'function($x) { $x }',
  'function($x, $y) { true }',
  'function($x, $y) { [[$x], [$x]] }',
  'function($x, $y) { $x & $x }',
  'function($x, $y) { $append($x, $x) }',
  'function($x) { $$.s.long }',
  'function($x) { $$.o.wide }',
  'function($x) { {"match": $$.a.doubled, "start": $$.a.doubled, "groups": $$.a.doubled} }',
  '($m := function() { {"match": "a", "start": 0, "end": 0, "groups": [], "next": $m} })',
  '$string',
  '/a/',
  '/(.)(.*)/',
  '/^(a+)+b$/',
];
