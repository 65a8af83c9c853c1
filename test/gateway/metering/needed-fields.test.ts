import fc from 'fast-check';
import { expect, it } from 'vitest';
import { amountIn } from '../../../gateway/core/meter.ts';
import { compile } from '../../../gateway/expression/compile.ts';
import { eventFilter } from '../../../gateway/guards/cost/needed-fields.ts';
import '../../support/seed.ts';

const LIMITS = { time: 10_000, depth: 50, size: 10_000 };
const name = fc.constantFrom('aa', 'bb', 'cc');

const { expression, json } = fc.letrec((tie) => {
  const two = (write) => fc.tuple(tie('expression'), tie('expression')).map(([a, b]) => write(a, b));
  return {
    expression: fc.oneof(
      { maxDepth: 3 },
      fc.oneof({ weight: 4, arbitrary: name }, fc.constantFrom('(1)', '$', '*', '$body', '$count($)')),
      two((a, b) => `${a}.${b}`),
      two((a, b) => `${a} + ${b}`),
      two((a, b) => `[${a}, ${b}]`),
      two((a, b) => `${a}[${b}]`),
      two((a, b) => `${a} ? ${b}`),
      two((a) => `${a} ? 1`),
      two((a, b) => `$max([${a}, ${b}])`),
      two((a, b) => `${a} ? 1 : ${b}`),
      two((a, b) => `${a} ?? ${b}`),
      two((a, b) => `${a}{ "bb": 1 }.${b}`),
      two((a, b) => `{ "aa": ${a} }.${b}`),
    ),
    json: fc.oneof({ maxDepth: 2 }, fc.nat(9), fc.dictionary(name, tie('json'), { maxKeys: 2 })),
  };
});

it('never passes over an event in which a charge would find a number', () => {
  const check = (source, event) => {
    if (eventFilter([source])(JSON.stringify(event))) return;
    let value;
    try {
      value = compile(source)(event, LIMITS, { body: { aa: 1, bb: 2 } });
    } catch {
      // A charge that fails finds no number either.
    }
    expect(amountIn(value)).toBeUndefined();
  };
  const parses = (source) => {
    try {
      return Boolean(compile(source));
    } catch {
      return false;
    }
  };
  fc.assert(fc.property(expression.filter(parses), json, check), { numRuns: 2000 });
});

it.each([
  'usage.total',
  '[usage, message.usage].total',
  'done ? usage.total',
  'usage.total * 2',
  '$max(usage.total)',
  'usage.total ? 5',
])('passes over events with no usage for %s', (charge) => {
  const mayHoldUsage = eventFilter([charge]);
  expect(mayHoldUsage('{"text":"a","usage":null}')).toBe(false);
  expect(mayHoldUsage('{"usage":{"total":1}}')).toBe(true);
  expect(mayHoldUsage('{"usage":{"\\u0074otal":1}}')).toBe(true);
});

it('shows a function every event', () => {
  expect(eventFilter(['usage.total', { run: 'tokens' }])('{}')).toBe(true);
});
