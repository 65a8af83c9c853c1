import fc from 'fast-check';
import { expect, test } from 'vitest';
import { compareNumbers, readNumber, stringifyJson } from '../../gateway/core/exact-number.ts';
import { parseJson } from '../../gateway/core/parse-json.ts';

const again = (text) => stringifyJson(parseJson(Buffer.from(text), 64));

test.each([
  '9007199254740993',
  '-18446744073709551615',
  '1000000000000000000000000',
  '0.10000000000000000001',
  '123456789.123456789',
  '1.2345678901234567891e+30',
  '1e400',
  '1e-400',
])('%s keeps its digits wherever it stands', (digits) => {
  for (let padding = 0; padding < 20; padding++) {
    const text = `{"${'é\\"'.repeat(padding)}":[${digits},"${digits}",1.5],"__proto__":${digits}}`;
    expect(again(text)).toBe(text);
  }
  expect(again(digits)).toBe(digits);
});

test('JSON that a double can hold is read as JSON.parse reads it', () => {
  fc.assert(
    fc.property(fc.json({ maxDepth: 5 }), (text) => {
      expect(parseJson(Buffer.from(text), 64)).toEqual(JSON.parse(text));
    }),
  );
});

test('any integer keeps its digits and its order', () => {
  const integer = fc.bigInt({ min: -(10n ** 30n), max: 10n ** 30n });
  fc.assert(
    fc.property(integer, fc.bigInt({ min: -2n, max: 2n }), fc.string(), (value, step, other) => {
      const text = `[${JSON.stringify(other)},${value}]`;
      expect(again(text)).toBe(text);
      const order = compareNumbers(readNumber(String(value + step)), readNumber(String(value)));
      expect(Math.sign(order) + 0).toBe(Math.sign(Number(step)));
    }),
  );
});

test.each([
  '{12345678901234567891:1}',
  '[012345678901234567891]',
  '[12345678901234567891.]',
  '[12345678901234567891',
])('%s is still not JSON', (text) => expect(() => again(text)).toThrow('is not valid JSON'));

test('depth is checked beside an exact number too', () => {
  expect(() => parseJson('[[9007199254740993]]', 2)).not.toThrow();
  expect(() => parseJson('[[[9007199254740993]]]', 2)).toThrow('nested');
  expect(() => parseJson('[1e999,[[1]]]', 2)).toThrow('nested');
});
