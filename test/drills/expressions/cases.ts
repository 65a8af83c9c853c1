import fc from 'fast-check';
import { FUNCTIONS } from '../../../gateway/expression/functions/index.ts';
import { definitionOf } from '../../../gateway/expression/functions/library.ts';
import { COMPILERS } from '../../../gateway/expression/nodes.ts';
import { OPERATORS } from '../../../gateway/expression/operators.ts';
import { readParameters } from '../../../gateway/expression/signature.ts';
import { AWKWARD_FUNCTIONS } from './arguments.ts';

/** Uses of each kind of node that the engine compiles, on any two values `$a` and `$b`. */
const SYNTAX = {
  string: ['$a.("text")'],
  number: ['$a[0]', '$a.(1)'],
  value: ['$a[true]'],
  regex: ['/a+b/($a)'],
  path: ['$a.$b', '$a[$b]', '$a[$ = $b]', '$a^($)', '$a^(id, >$b)', '$a#$i.$b', '$a@$x.$b#$i^($i){"k": $x}'],
  name: ['$a.id', '$a.constructor', '$a[id = $b]'],
  wildcard: ['$a.*'],
  descendant: ['$a.**'],
  parent: ['$a.*.%'],
  variable: ['$a'],
  bind: ['$a[$x := $b]'],
  block: ['$a.($b; $)'],
  condition: ['$a ? 1 : $b', '$a ?: $b', '$a ?? $b'],
  template: ['<<{$a}{$b}>>'],
  binary: ['$a and $b', '$a or $b'],
  unary: ['-$a', '[$a, $b, $a]', '$a{$string($): $b}', '$a.{"id": $, "note": $b}', '$a.{"1000": $}'],
  function: ['$eval("$ & $", $a)'],
  partial: ['$map($a, $append(?, $b))'],
  apply: ['$a ~> $string ~> $length'],
  lambda: [
    '($f := function($x) { $f([[$x], [$b]]) }; $f($a))',
    '($f := function($x) { $f($x & $x) }; $f($a))',
  ],
  transform: ['$a ~> |**|{"x": $b}|', '$a ~> |$|{"self": $}, $b|'],
};

/** These have ended a process, or held it for long. They run whatever the seed. */
const KNOWN = [
  'a.rows.{"id": $, "note": $$.s.long}',
  '$substring($join(a.emptyTexts, s.long), 0, 80)',
  '$pad("", 1e7, s.long)',
  '$replace(s.long, /a/, s.references)',
  '$contains(s.longest, s.nearMiss)',
  '$formatNumber(1, s.hugeNumberPicture)',
  '$formatInteger(n.infinite, "a")',
  'a.numbers[$$.o.wide]',
  '$sort(a.longTexts)',
  '$count([1..100000].$uppercase($$.s.long & $))',
  '$count([1..100000].[[1..1000000]])',
  'a.doubled',
  'o.wide ~> |$|{"0": $}|',
];

/** One use shows a step that is too long. Repeats show work that is not counted, and kept results memory. */
const once = (use) => use;
const repeated = (use) => `$count([1..100000].(${use}; 1))`;
const kept = (use) => `$count([1..100000].{"kept": ${use}})`;

const VARIABLES = ['$a', '$b', '$c', '$d'];
const ANY = { accepts: 'snblaof' };
const ITEM_TESTS = {
  s: (item) => typeof item === 'string',
  n: (item) => typeof item?.valueOf() === 'number',
  o: (item) => item?.constructor === Object,
};

/** Everything to try, from the engine's own tables: `use` is JSONata, with a variable for each parameter. */
function subjects() {
  const functions = [...FUNCTIONS.keys()].map((name) => {
    const declared = readParameters(definitionOf(name).signature.definition);
    const parameters = declared.flatMap((one) => (one.marks.includes('+') ? [one, one, one] : [one]));
    return { name: `$${name}`, parameters, use: (names) => `$${name}(${names.join(', ')})` };
  });
  const operators = Object.keys(OPERATORS).map((name) => ({
    name,
    parameters: name === '..' ? [{ accepts: 'n' }, { accepts: 'n' }] : [ANY, ANY],
    use: () => (name === '..' ? '[$a..$b]' : `$a ${name} $b`),
  }));
  const syntax = Object.keys(COMPILERS).flatMap((type) => {
    if (!SYNTAX[type]) throw new Error(`The drill has no use of a "${type}" node.`);
    return SYNTAX[type].map((source) => ({ name: source, parameters: [ANY, ANY], use: () => source }));
  });
  return [...functions, ...operators, ...syntax];
}

/** JSONata for a value that fits a parameter, or nothing for one that may be left out. */
function argumentFor({ type, accepts, itemType, marks = '' }, values) {
  const fits = ([, value]) => !itemType || value.every(ITEM_TESTS[itemType]);
  const sourcesOf = (letter) => {
    if (letter === 'f') return AWKWARD_FUNCTIONS;
    const named = Object.entries(values[letter] ?? {}).filter(fits);
    return named.map(([name]) => `$$.${letter}.\`${name}\``);
  };
  // A parameter that takes a list takes anything as a list of one, which would make the case a small one.
  const sources = [...(type === 'a' ? 'a' : accepts)].flatMap(sourcesOf);
  const argument = fc.constantFrom(...sources);
  return marks.includes('?') ? fc.option(argument, { nil: undefined, freq: 4 }) : argument;
}

function sourceOf(subject, given, wrap) {
  const args = given.includes(undefined) ? given.slice(0, given.indexOf(undefined)) : given;
  const bindings = args.map((source, at) => `${VARIABLES[at]} := ${source}; `);
  return `(${bindings.join('')}${wrap(subject.use(VARIABLES.slice(0, args.length)))})`;
}

/** For each subject, `single` cases that use it once and `looped` cases that use it until they are stopped. */
export function generateCases(values, { seed, single, looped }) {
  const generated = subjects().flatMap((subject, index) => {
    const args = fc.tuple(...subject.parameters.map((parameter) => argumentFor(parameter, values)));
    const samples = fc.sample(args, { seed: seed * 1000 + index, numRuns: single + looped, unbiased: true });
    return samples.map((given, at) => {
      const loop = (seed + index + at) % 2 ? repeated : kept;
      return { subject: subject.name, source: sourceOf(subject, given, at < single ? once : loop) };
    });
  });
  return [...KNOWN.map((source) => ({ subject: 'known', source })), ...generated];
}
