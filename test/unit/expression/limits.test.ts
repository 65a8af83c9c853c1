import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import fc from 'fast-check';
import jsonata from 'jsonata';
import { describe, expect, test } from 'vitest';
import { ExactNumber, stringifyJson } from '../../../gateway/core/exact-number.ts';
import { compile, compileCondition, compileToJson } from '../../../gateway/expression/compile.ts';
import { FUNCTIONS } from '../../../gateway/expression/functions/index.ts';

const LIMITS = { time: 60_000, depth: 200, size: 2 ** 25 };
const run = (source, input, limits) => compile(source)(input, { ...LIMITS, ...limits });
const write = (source, input, limits) => compileToJson(source)(input, { ...LIMITS, ...limits }).toString();
const DOUBLED = '$reduce([1..60], function($v, $_) { [[$v], [$v]] }, 0)';

describe('the size of text', () => {
  const input = {
    text: 'a'.repeat(50),
    spaces: ' '.repeat(33),
    bytes: 'b'.repeat(75),
    sharp: 'ß'.repeat(50),
  };

  test.each([
    'text & text',
    '<<{text}{text}>>',
    '$join([text, text])',
    '$join(["", "", ""], text)',
    '$pad(text, 100, "xyz")',
    '$replace(text, "a", "bb")',
    '$replace(text, /a/, "$0$0")',
    '$replace(text, /a/, function($m) { "bb" })',
    '$uppercase(sharp)',
    '$encodeUrl(spaces & "a")',
    '$encodeUrlComponent(spaces & "a")',
    '$base64encode(bytes)',
    '$string([text, $substring(text, 7)])',
    '$eval("text & text")',
  ])('%s may reach the limit, and not pass it', (source) => {
    expect(run(`$length(${source})`, input, { size: 100 })).toBe(100);
    expect(() => run(`$length(${source})`, input, { size: 99 })).toThrow('D2016');
  });

  test('text from the input may be longer than the limit', () => {
    expect(write('$substring(text, 0, 3)', input, { size: 5 })).toBe('"aaa"');
  });

  test.each(['$formatNumber(1, $)', '$formatInteger(1, $)', '$fromMillis(1, $)', '$now($)'])(
    'the picture of %s may have 1,000 characters',
    (source) => {
      expect(run(source, '0'.repeat(1000))).toHaveLength(1000);
      expect(() => run(source, '0'.repeat(1001))).toThrow('D2099');
    },
  );
});

describe('writing a result', () => {
  test.each([10, 400_000])('counts the bytes of %i characters, escapes included', (count) => {
    const text = 'é\u0001'.repeat(count / 2);
    const size = Buffer.byteLength(JSON.stringify([text]));
    expect(write('[$]', text, { size })).toBe(JSON.stringify([text]));
    expect(() => write('[$]', text, { size: size - 1 })).toThrow('D2016');
  });

  test('stops at the size, and at the time, however often a value holds one part', () => {
    expect(() => write(DOUBLED, {}, { size: 1e6 })).toThrow('D2016');
    expect(() => write(DOUBLED, {}, { size: Infinity, time: 20 })).toThrow('D1012');
  });

  test('refuses a value that holds itself', () => {
    expect(() => write('$ ~> |$|{"self": $}|', {})).toThrow('D1011');
  });

  test('in pieces gives what one call of JSON.stringify gives', () => {
    const heavy = fc.constantFrom(
      `a${'😀'.repeat(140_000)}\ud800`,
      '"\n '.repeat(50_000),
      Array.from({ length: 30_000 }, (_, at) => (at % 9 ? at : [])),
      new ExactNumber('9'.repeat(270_000)),
    );
    const light = fc.constantFrom(null, 1.5, 'é', new ExactNumber('9007199254740993'), undefined);
    const key = fc.constantFrom('a', '7', 'b"', '__proto__', 'k'.repeat(270_000));
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 3 },
        light,
        heavy,
        fc.array(tie('value'), { maxLength: 3 }),
        fc.array(fc.tuple(key, tie('value')), { maxLength: 3 }).map(Object.fromEntries),
      ),
    }));
    const agrees = (part) => {
      const input = { part, after: [part] };
      expect(write('$', input) === stringifyJson(input)).toBe(true);
      expect(run('$string($, true)', input) === stringifyJson(input, undefined, 2)).toBe(true);
    };
    fc.assert(fc.property(value, agrees), { numRuns: 25, endOnFailure: true });
  });
});

describe('memory', () => {
  test.each([
    ['texts', '$count([1..2000].$join([$$, $string($)]))'],
    ['lists', '$count([1..200].[[1..1000000]])'],
  ])('is bounded for many %s that are each under the limit', (_, source) => {
    expect(() => run(source, 'a'.repeat(1e6))).toThrow('D2098');
  });

  test('that a run has dropped is not held against it', () => {
    const source = '$count($reduce([1..6000], function($all, $n) { $append($all, $n) }, []))';
    expect(run(source, {})).toBe(6000);
  });
});

test('whether a condition holds is decided within its run', () => {
  expect(() => compileCondition(DOUBLED)({}, { ...LIMITS, time: 20 })).toThrow('D1012');
});

test('a run that is cut off while it writes leaves later JSON alone', () => {
  const exact = new ExactNumber('9007199254740993');
  const rows = Array.from({ length: 5000 }, () => exact);
  for (let attempt = 0; attempt < 5; attempt++) {
    expect(() => run('(/a/; [1..100000].$length($string($$)))', rows, { time: 10 })).toThrow('D1012');
    expect(JSON.stringify(exact)).toBe('9007199254740992');
  }
});

test('what a run remembers of a list does not outlive a transform', () => {
  const source = `(
    $total := function($order) { $sum($order.lines.count) };
    $changed := $ ~> |$total($) > 0 ? lines|{"count": 2}|;
    [$total($), $total($changed)]
  )`;
  expect(run(source, { lines: Array.from({ length: 40 }, () => ({ count: 1 })) })).toEqual([40, 80]);
});

test('what a run remembers of a list does not outlive the run', () => {
  const input = { lines: Array.from({ length: 40 }, () => ({ count: 1 })) };
  expect(run('$sum($.lines.count)', input)).toBe(40);
  input.lines.push({ count: 1 });
  expect(run('$sum($.lines.count)', input)).toBe(41);
});

test("every one of the library's functions is listed, and so has a bound", () => {
  const source = readFileSync(createRequire(import.meta.url).resolve('jsonata'), 'utf8');
  const names = Array.from(source.matchAll(/\.bind\('(\w+)', defineFunction/g), ([, name]) => name);
  expect([...FUNCTIONS.keys()].sort()).toEqual(names.sort());
});

describe('functions that work in steps give what the library gives', () => {
  const text = fc.string({
    unit: fc.constantFrom('a', 'b', ' ', '\n', 'Σ', 'ß', '😀', '$', '1'),
    maxLength: 8,
  });
  const count = fc.constantFrom(-20, -3, -1.5, -0.5, 0, 0.5, 1, 2, 2.5, 7, 20);

  const agrees = async (source, input) => {
    const theirs = await jsonata(source)
      .evaluate(input)
      .then(JSON.stringify, ({ code }) => code);
    let ours: string;
    try {
      ours = JSON.stringify(run(source, input));
    } catch (error) {
      ours = error.code;
    }
    expect(ours === theirs, `${ours?.slice(0, 99)} for ${theirs?.slice(0, 99)}`).toBe(true);
  };

  test.each([
    '$substring(a, n)',
    '$substring(a, n, m)',
    '$pad(a, n, b)',
    '[$length(a), $trim(a), $uppercase(a), $lowercase(a), $encodeUrl(a), $base64encode(a)]',
    '[$substringBefore(a, b), $substringAfter(a, b), $contains(a, b)]',
    '$split(a, b, n)',
    '$split(a, /[ab]/, n)',
    '$replace(a, $substring(b, 0, 1), b, n)',
    '$replace(a, /(a)|b/, b, n)',
    '$zip($split(a, ""), $split(b, ""), [n, m])',
  ])('%s', (source) =>
    fc.assert(
      fc.asyncProperty(fc.record({ a: text, b: text, n: count, m: count }), (input) => agrees(source, input)),
    ),
  );

  test.each(['$trim($)', '$lowercase($)', '$uppercase($)', '$encodeUrlComponent($)'])(
    '%s on text of several slices',
    async (source) => {
      for (const piece of ['a😀', 'ΟΔΟΣ ΣΑΣ  \n', ' ']) await agrees(source, piece.repeat(70_000));
    },
  );

  test('searches for a long pattern', () => {
    const pattern = `${'a'.repeat(300)}b`;
    const source = '[$split(a, b), $replace(a, b, "-"), $contains(a, b & "b")]';
    return agrees(source, { a: `aa${pattern}c${pattern}${'a'.repeat(400)}`, b: pattern });
  });
});
