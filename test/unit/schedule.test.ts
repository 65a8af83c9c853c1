import fc from 'fast-check';
import { expect, test } from 'vitest';
import { scheduleOf } from '../../gateway/handlers/compose/schedule.ts';
import '../support/seed.ts';

const step = (keys) => ({ method: 'GET', needs: [], headers: {}, optional: false, ...keys });
const write = (keys) => step({ method: 'PUT', ...keys });
const check = (keys) => step({ require: 'ok', ...keys });
const waitsIn = (entries) =>
  Object.fromEntries(scheduleOf(entries).map(({ name, waitsFor }) => [name, waitsFor]));

/** All that `name` waits for, directly or not. */
function ancestorsOf(name, waits) {
  const found = new Set(waits[name]);
  for (const each of found) for (const next of waits[each]) found.add(next);
  return found;
}

test('two writes that each have a check behind them run in the order of the file', () => {
  const steps = { a: write(), afterA: check({ needs: ['a'] }), b: write(), afterB: check({ needs: ['b'] }) };
  expect(waitsIn(Object.entries(steps))).toEqual({ a: [], afterA: ['a'], b: ['afterA'], afterB: ['b'] });
});

test('a write waits for a check behind a later write, but not for that write to pass its own', () => {
  expect(waitsIn(Object.entries({ a: write(), b: write(), afterB: check({ needs: ['b'] }) })).a).toEqual([
    'afterB',
  ]);
  expect(waitsIn(Object.entries({ a: write(), b: write({ require: 'ok' }) })).a).toEqual([]);
});

/** Steps in any order of the file, whose `needs` form no cycle. */
const compositions = fc
  .array(
    fc.record({
      method: fc.constantFrom('GET', 'POST', 'PUT'),
      test: fc.constantFrom({}, { require: 'ok' }, { failWhen: 'bad' }),
      extra: fc.constantFrom(
        {},
        {},
        {},
        { optional: true },
        { readOnly: true },
        { cache: { tags: [] } },
        { when: 'x' },
      ),
      needs: fc.uniqueArray(fc.nat(7), { maxLength: 2 }),
      place: fc.nat(100),
    }),
    { minLength: 2, maxLength: 8 },
  )
  .map((drawn) =>
    drawn
      .map(({ method, test, extra, needs, place }, index) => {
        const earlier = needs.filter((need) => need < index).map((need) => `s${need}`);
        return [`s${index}`, step({ method, ...test, ...extra, needs: earlier, place })];
      })
      .sort(([, a], [, b]) => a.place - b.place),
  );

test('every schedule ends, and each write waits for all the checks that it can, and for nothing else', () => {
  fc.assert(
    fc.property(compositions, (entries) => {
      const waits = waitsIn(entries);
      const needs = Object.fromEntries(entries.map(([name, config]) => [name, config.needs]));
      const writes = entries
        .filter(([, { method, readOnly, cache }]) => method !== 'GET' && !readOnly && !cache)
        .map(([name]) => name);
      const checks = entries
        .filter(([, config]) => (config.require || config.failWhen) && !config.optional)
        .map(([name]) => name);

      for (const [name] of entries) {
        expect(ancestorsOf(name, waits)).not.toContain(name);
        if (!writes.includes(name)) {
          expect(waits[name]).toEqual(needs[name]);
          continue;
        }
        const below = writes.slice(writes.indexOf(name));
        const possible = checks.filter(
          (each) => !below.includes(each) && !ancestorsOf(each, waits).has(name),
        );
        expect(new Set(waits[name])).toEqual(new Set([...needs[name], ...possible]));
        // A check that has nothing to do with any write always comes first.
        for (const each of checks) {
          const involvesWrite = [each, ...ancestorsOf(each, needs)].some((other) => writes.includes(other));
          if (!involvesWrite) expect(waits[name]).toContain(each);
        }
      }
    }),
    { numRuns: 1000 },
  );
});
