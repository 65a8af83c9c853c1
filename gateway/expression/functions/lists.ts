import { compareNumbers, type ExactNumber } from '../../core/exact-number.ts';
import { equalityKey } from '../equality.ts';
import { ExpressionError } from '../errors.ts';
import { order } from '../operators.ts';
import { spend } from '../run.ts';
import {
  isList,
  isNumber,
  isSequence,
  isTrue,
  joined,
  type List,
  type Procedure,
  sequence,
  type Value,
} from '../values.ts';

/** A function is given the position and the whole only if it has parameters for them. */
export function visit(procedure: Procedure, item: Value, position: Value, whole: Value): Value {
  const { arity } = procedure;
  return procedure.call(arity < 2 ? [item] : arity < 3 ? [item, position] : [item, position, whole], null);
}

function extreme(sign: number) {
  return (numbers?: (number | ExactNumber)[]) =>
    numbers?.length
      ? numbers.reduce((best, next) => (sign * compareNumbers(next, best) > 0 ? next : best))
      : undefined;
}

/** A merge sort, since a function that only says "after" or "not after" cannot drive the built-in one. */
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
  count: (items?: List) => items?.length ?? 0,
  append: (first: Value, second: Value) => joined([first, second]),

  map(items: List | undefined, change: Procedure) {
    if (!items) return undefined;
    const results: Value[] = [];
    for (let at = 0; at < items.length; at++) {
      const result = visit(change, items[at], at, items);
      if (result !== undefined) results.push(result);
    }
    return sequence(results);
  },

  filter: (items: List | undefined, test: Procedure) =>
    items && sequence(items.filter((item, at) => isTrue(visit(test, item, at, items)))),

  single(items: List | undefined, test?: Procedure) {
    if (!items) return undefined;
    const found: Value[] = [];
    items.forEach((item, at) => {
      if ((!test || isTrue(visit(test, item, at, items))) && found.push(item) > 1)
        throw new ExpressionError('D3138');
    });
    if (found.length === 0) throw new ExpressionError('D3139');
    return found[0];
  },

  reduce(items: List | undefined, combine: Procedure, start: Value) {
    if (!items) return undefined;
    if (combine.arity < 2) throw new ExpressionError('D3050');
    let result = start === undefined ? items[0] : start;
    for (let at = start === undefined ? 1 : 0; at < items.length; at++)
      result = combine.call([result, items[at], at, items].slice(0, combine.arity), null);
    return result;
  },

  sort(items: List | undefined, isAfter?: Procedure) {
    if (!items || items.length < 2) return items;
    if (isAfter) return mergeSort(items, (left, right) => isAfter.call([left, right], null));
    if (!items.every(isNumber) && !items.every((item) => typeof item === 'string'))
      throw new ExpressionError('D3070');
    return items.toSorted((left, right) => {
      spend(1);
      return order(left, right) ?? 0;
    });
  },

  distinct(items: Value) {
    if (!isList(items) || items.length < 2) return items;
    const seen = new Set<string>();
    const unique = items.filter((item) => seen.size < seen.add(equalityKey(item)).size);
    return isSequence(items) ? sequence(unique) : unique;
  },
};
