import jsonata from 'jsonata';
import { describe, expect, test } from 'vitest';
import { stringifyJson } from '../../../gateway/core/exact-number.ts';
import { parseJson } from '../../../gateway/core/parse-json.ts';
import { compile } from '../../../gateway/expression/compile.ts';
import { fieldsRead } from '../../../gateway/expression/fields-read.ts';

const LIMITS = { time: 20_000, depth: 200, size: 2 ** 25 };
const run = (source, input, limits = LIMITS) => compile(source)(input, limits);
const onJson = (source, text) => stringifyJson(run(source, parseJson(text, 64)));
const rows = (count, make) => Array.from({ length: count }, (_, index) => make(index));

describe('exact numbers', () => {
  const [A, B] = ['9007199254740993', '9007199254740992'];
  const text = `{"a":${A},"b":${B},"same":${A}.0,"rows":[{"id":${A}},{"id":${B}}],"long":0.12345678901234567891}`;

  test.each([
    ['a', A],
    ['long', '0.12345678901234567891'],
    ['[a = b, a != b, a = same, a > b, a in [b], a in [b, same]]', '[false,true,true,true,false,true]'],
    [`rows[id = ${A}].id`, A],
    [`rows[id = $number("${A}")].id`, A],
    [`-${A}`, `-${A}`],
    ['rows{$string(id): 1}', `{"${A}":1,"${B}":1}`],
    ['"#" & a', `"#${A}"`],
    ['$string(rows[0])', JSON.stringify(`{"id":${A}}`)],
    ['$distinct([a, b, same])', `[${A},${B}]`],
    ['[$max([b, a]), $min([a, b])]', `[${A},${B}]`],
    ['rows^(id).id', `[${B},${A}]`],
    ['$sort([a, b])', `[${B},${A}]`],
    ['rows[0] ~> |$|{"x": 1}|', `{"id":${A},"x":1}`],
    ['[$type(a), $boolean(a), $keys(a), a.*, a.valueOf]', '["number",true]'],
    ['[a + 0, $sum([a]), $floor(a)]', `[${B},${B},${B}]`],
  ])('%s', (source, expected) => expect(onJson(source, text)).toBe(expected));
});

test.each([
  'constructor',
  '__proto__',
  'a.toString',
  'a.length',
  'list.length',
  '$lookup($, "constructor")',
  '$string.call',
  '(function($x) { $x }).arity',
  '/a/.constructor',
])('%s reaches nothing but data', (source) => {
  expect(run(source, { a: 'text', list: [1, 2] })).toBeUndefined();
});

test.each([
  '{"__proto__": {"x": 1}}',
  '$merge([$])',
  '$ ~> |$|{"__proto__": {"x": 1}}|',
  '$spread($)',
  '$clone($)',
])('%s keeps __proto__ as a plain key', (source) => {
  const result = run(source, JSON.parse('{"__proto__":{"x":1}}'));
  expect(JSON.stringify(result)).toBe('{"__proto__":{"x":1}}');
  expect(result.x).toBeUndefined();
});

test.each([
  ['{"byId": items{id: name}, "items": items}', { byId: {}, items: [] }],
  ['[{"a": 1}, {"a": 2}][1].a', 2],
  ['["x", "y"]#$i.($ & $i)', ['x0', 'y1']],
  ['(function() { ($reverse([1, 2]))[$ > 1] })()', 2],
  ['$match("ab", /b/).index ?? -1', 1],
])('where the library is at fault: %s', (source, expected) => {
  expect(JSON.stringify(run(source, { items: Object.freeze([]) }))).toBe(JSON.stringify(expected));
});

test.each([
  '( $f := function($n) { $f($n + 1) }; $f(0) )',
  '[1..100000].[1..100000].($ * 2)[false]',
  '$count([1..9000]@$a.[1..9000][$a < 0].[1..9000]) + $count([1..9000].([1..9000].([1..9000][$ < 0])))',
  '$contains("aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa!", /^(a+)+$/)',
  '$string($reduce([1..60], function($v, $_) { {"a": $v, "b": $v} }, 1))',
  '$reduce([1..60], function($v, $_) { {"a": $v, "b": $v} }, 1).**[false]',
])('the time limit stops %s', (source) => {
  expect(() => run(source, {}, { ...LIMITS, time: 20 })).toThrow('D1012');
  expect(run('$match("ab", /b/).index')).toBe(1);
});

describe('long lists', () => {
  const users = rows(50_000, (id) => ({ id, name: `user ${id}`, team: `t${id % 7}` }));
  const orders = rows(50_000, (id) => ({ id, userId: (id * 7) % 50_000 }));

  // Any of these would take billions of steps if it searched the list again for each item.
  test.each([
    ['$count($distinct($append(users, users)))', 50_000],
    ['$count($keys(users{name: id}))', 50_000],
    ['$count(users{"all": $}.all)', 50_000],
    ['$count($spread(users))', 150_000],
    ['$max($append(users.id, [1..200000]))', 200_000],
    ['orders.($o := $; $$.users[id = $o.userId].name)[3]', undefined],
    ['(orders.($o := $; $$.users[id = $o.userId].name))[3]', 'user 21'],
    ['$count(orders[userId in $$.users.id])', 50_000],
    ['($names := users.name; $map(orders, function($o, $i) { $names[$i] }))[-1]', 'user 49999'],
  ])('%s', (source, expected) => expect(run(source, { users, orders })).toEqual(expected));

  test.each([
    'orders.($o := $; {"user": $$.users[id = $o.userId], "team": $$.users[$o.team = team].id})',
    'orders[userId in $$.users.id].id',
    'orders.($id := userId; $$.users.tags[$ = $id])',
    '[1, 2].$$.users.tags',
  ])('an index changes no answer: %s', async (source) => {
    const ids = [1, '1', null, [1], { a: 1 }, 2, 2, true];
    const input = {
      users: rows(40, (at) => ({ id: ids[at % 9], team: `t${at % 3}`, tags: rows(at % 3, (tag) => tag) })),
      orders: rows(12, (at) => ({ id: at, userId: ids[at], team: `t${at}` })),
    };
    expect(JSON.stringify(run(source, input))).toBe(JSON.stringify(await jsonata(source).evaluate(input)));
  });
});

test.each([
  ['steps.a.x > $$.steps.b.x and $.steps.`c-d`', ['a', 'b', 'c-d']],
  ['body.items[steps.count > 1] and body.steps.x and "steps.y"', []],
  ['body.items[$$.steps.a.ok]', ['a']],
  ['$count(steps.*) > 0', [undefined]],
])('the steps that %s reads', (source, expected) => expect(fieldsRead(source, 'steps')).toEqual(expected));
