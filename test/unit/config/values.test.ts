import fc from 'fast-check';
import { expect, it } from 'vitest';
import { ValueError } from '../../../gateway/config/diagnostics.ts';
import { parseTemplate } from '../../../gateway/config/template.ts';
import {
  formatDuration,
  formatRate,
  formatSize,
  parseDuration,
  parseRate,
  parseSize,
} from '../../../gateway/config/values.ts';

it.each([
  [parseDuration, '250ms', 250],
  [parseDuration, ' 1.5 Seconds ', 1500],
  [parseDuration, '1h 30m', 5_400_000],
  [parseDuration, '7d', 604_800_000],
  [parseSize, '500kb', 512_000],
  [parseSize, '1.5 MiB', 1_572_864],
  [parseRate, '60/m', { limit: 60, window: 60_000 }],
  [parseRate, '5 per 10 seconds', { limit: 5, window: 10_000 }],
])('reads value %#', (read, text, value) => expect(read(text)).toEqual(value));

it.each([
  [parseDuration, ['', '0', '-1s', '1y', '1,5s', 's', '1s!', '1e3s', `${'9'.repeat(30)}d`]],
  [parseSize, ['', '10', '10m', '1,000kb']],
  [parseRate, ['', '60', '60/1', '0/s', '1/0s', '1.5/s', '1/M']],
])('refuses the wrong spellings of kind %#', (read, texts) => {
  for (const text of texts) expect(() => read(text), text).toThrow();
});

it('reads back what it formats', () => {
  expect([0, 1500, 60_000, 86_400_000].map(formatDuration)).toEqual(['0ms', '1500ms', '1m', '1d']);
  fc.assert(
    fc.property(fc.integer({ min: 1 }), fc.constantFrom(1, 1000, 1024, 3_600_000), (count, unit) => {
      const amount = count * unit;
      expect(parseDuration(formatDuration(amount))).toBe(amount);
      expect(parseSize(formatSize(amount))).toBe(amount);
      expect(parseRate(formatRate({ limit: count, window: amount }))).toEqual({
        limit: count,
        window: amount,
      });
    }),
  );
});

const templateText = fc.string({
  unit: fc.constantFrom('$', '{', '}', '${', ':-', '.', 'A', 'query', 'item'),
  maxLength: 20,
});

it('reads escaped text and variables as literal text', () => {
  fc.assert(
    fc.property(templateText, (text) => {
      const expander = { variable: () => text, placeholder: () => {} };
      const literal = text ? [text] : [];
      expect(parseTemplate(text.split('${').join('$${'), expander)).toEqual(literal);
      expect(parseTemplate('${A}', expander)).toEqual(literal);
    }),
  );
});

it('gives any template parts, or a fault with its place', () => {
  fc.assert(
    fc.property(templateText, (text) => {
      let parts;
      try {
        parts = parseTemplate(text, {
          variable: (_, { fallback }) => fallback?.() ?? 'v',
          placeholder: () => {},
        });
      } catch (error) {
        expect(error).toBeInstanceOf(ValueError);
        expect(text.startsWith('${', error.offset)).toBe(true);
        return;
      }
      expect(parts).not.toContain('');
    }),
  );
});
