import type { ExactNumber } from '../../core/exact-number.ts';
import { equalityKey, order } from '../equality.ts';
import { ExpressionError } from '../errors.ts';
import type { Run } from '../run.ts';
import {
  isList,
  isNumber,
  isSequence,
  isTrue,
  joined,
  type List,
  mapItems,
  type Procedure,
  sequence,
  type Value,
} from '../values.ts';

/**
 * Calls a callback with an item. It also gets the position and the whole list if it has parameters for them.
 */
export function invokeCallback(
  procedure: Procedure,
  item: Value,
  position: Value,
  whole: Value,
  run: Run,
): Value {
  const { arity } = procedure;
  if (arity < 2) return procedure.call([item], null, run);
  return procedure.call(arity < 3 ? [item, position] : [item, position, whole], null, run);
}

function extreme(sign: number) {
  return (run: Run, numbers?: (number | ExactNumber)[]) => {
    if (!numbers?.length) return undefined;
    return numbers.reduce((best, next) => (sign * (order(next, best, run) ?? 0) > 0 ? next : best));
  };
}

/**
 * A merge sort. The built-in sort needs a three-way comparison, and JSONata's comparators give only a
 * boolean.
 */
function mergeSort(items: Value[], isAfter: (left: Value, right: Value) => unknown): Value[] {
  if (items.length < 2) return items;
  const half = items.length >> 1;
  const left = mergeSort(items.slice(0, half), isAfter);
  const right = mergeSort(items.slice(half), isAfter);
  const sorted: Value[] = [];
  for (let l = 0, r = 0; sorted.length < items.length; ) {
    const takesRight = l === left.length || (r < right.length && isAfter(left[l], right[r]));
    sorted.push(takesRight ? right[r++] : left[l++]);
  }
  return sorted;
}

export const LIST_FUNCTIONS = {
  max: extreme(1),
  min: extreme(-1),
  count: (_: Run, items?: List) => items?.length ?? 0,
  append: (run: Run, first: Value, second: Value) => joined([first, second], run),

  map(run: Run, items: List | undefined, change: Procedure) {
    if (!items) return undefined;
    const results: Value[] = [];
    for (let at = 0; at < items.length; at++) {
      const result = invokeCallback(change, items[at], at, items, run);
      if (result !== undefined) results.push(result);
    }
    return sequence(results);
  },

  filter: (run: Run, items: List | undefined, test: Procedure) =>
    items && sequence(items.filter((item, at) => isTrue(invokeCallback(test, item, at, items, run), run))),

  single(run: Run, items: List | undefined, test?: Procedure) {
    if (!items) return undefined;
    const found: Value[] = [];
    items.forEach((item, at) => {
      if (test && !isTrue(invokeCallback(test, item, at, items, run), run)) return;
      if (found.length > 0) throw new ExpressionError('D3138');
      found.push(item);
    });
    if (found.length === 0) throw new ExpressionError('D3139');
    return found[0];
  },

  reduce(run: Run, items: List | undefined, combine: Procedure, start: Value) {
    if (!items) return undefined;
    if (combine.arity < 2) throw new ExpressionError('D3050');
    let result = start === undefined ? items[0] : start;
    for (let at = start === undefined ? 1 : 0; at < items.length; at++)
      result = combine.call([result, items[at], at, items].slice(0, combine.arity), null, run);
    return result;
  },

  sort(run: Run, items: List | undefined, isAfter?: Procedure) {
    if (!items || items.length < 2) return items;
    // Either sort holds two more copies of the list.
    run.willMakeList(items.length, 2 * items.length);
    if (isAfter) return mergeSort(items, (left, right) => isAfter.call([left, right], null, run));
    if (!items.every(isNumber) && !items.every((item) => typeof item === 'string'))
      throw new ExpressionError('D3070');
    return items.toSorted((left, right) => {
      run.spend(1);
      return order(left, right, run) ?? 0;
    });
  },

  distinct(run: Run, items: Value) {
    if (!isList(items) || items.length < 2) return items;
    const seen = new Set<string>();
    const unique = items.filter((item) => {
      const key = equalityKey(item, run);
      if (seen.has(key)) return false;
      seen.add(key);
      return true;
    });
    return isSequence(items) ? sequence(unique) : unique;
  },

  reverse(run: Run, items: List | undefined) {
    if (!items || items.length < 2) return items;
    run.willMakeList(items.length);
    return items.toReversed();
  },

  shuffle(run: Run, items: List | undefined) {
    if (!items || items.length < 2) return items;
    run.willMakeList(items.length);
    const shuffled = items.slice();
    for (let at = 1; at < items.length; at++) {
      run.spend(1);
      const other = Math.floor(Math.random() * (at + 1));
      shuffled[at] = shuffled[other];
      shuffled[other] = items[at];
    }
    return shuffled;
  },

  zip(run: Run, ...lists: (List | undefined)[]) {
    const shortest = lists.reduce((best, next) => ((next?.length ?? 0) < (best?.length ?? 0) ? next : best));
    return mapItems(shortest ?? [], run, (_, at) => lists.map((list) => list?.[at]));
  },
};
