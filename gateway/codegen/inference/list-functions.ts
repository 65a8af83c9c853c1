import { callResult } from './calls.ts';
import { unlessMissing } from './operators.ts';
import { reordered } from './paths.ts';
import {
  type Alternative,
  ANYTHING,
  isScalarType,
  isUnknown,
  type ListType,
  listOf,
  mapType,
  mayBeNothing,
  NEVER,
  NOTHING,
  NULL,
  NUMBER,
  present,
  type Type,
  union,
} from './type.ts';
import { ANY_COUNT, asList, concatenated, spread, withCount } from './values.ts';

/** Gives the type of a built-in function's result from its arguments' types, before `settle`. */
export type Rule = (...args: Type[]) => Type;

/** How many rounds of `$reduce` are inferred. If the type still grows after that, it is unknown. */
const MAX_ROUNDS = 5;

/** Makes the rule for a list function. It treats a single value as a list of one, and gives `nothing` for `nothing`. */
function overList(rule: (list: ListType, ...others: Type[]) => Type): Rule {
  return (first = NOTHING, ...others) =>
    unlessMissing(
      [first],
      mapType(present(first), (one) => rule(asList(one), ...others)),
    );
}

/** Infers a call of a callback. It gets the index and the whole list only if it has parameters for them. */
export function callbackResult(callee: Type, args: Type[]): Type {
  return mapType(callee, (one) =>
    callResult([one], one.kind === 'function' ? args.slice(0, Math.max(1, one.arity)) : args, NULL),
  );
}

const visitItems = (callee: Type, list: ListType) => callbackResult(callee, [list.items(), NUMBER, [list]]);

function reduced(list: ListType, combine = NEVER, start = NOTHING): Type {
  const firstItem = union(list.items(), list.min === 0 ? NOTHING : NEVER);
  let result = union(present(start), mayBeNothing(start) ? firstItem : NEVER);
  for (let round = 0; round < MAX_ROUNDS; round++) {
    const next = callbackResult(combine, [result, list.items(), NUMBER, [list]]);
    if (covers(result, next)) return result;
    result = union(result, next);
  }
  return ANYTHING;
}

/** Whether every value of `narrow` is surely one of `wide`. */
function covers(wide: Type, narrow: Type, depth = 0): boolean {
  if (depth > MAX_ROUNDS) return false;
  const within = (outer: Type | undefined, inner: Type) =>
    outer !== undefined && covers(outer, inner, depth + 1);
  const holds = (outer: Alternative, inner: Alternative): boolean => {
    if (outer === inner || outer.kind === 'anything') return true;
    if ('origin' in outer && outer.origin) return false;
    if (isScalarType(outer) && isScalarType(inner))
      return outer.kind === inner.kind && (outer.literal === undefined || outer.literal === inner.literal);
    if (outer.kind === 'list' && inner.kind === 'list') {
      const fitsCount = outer.min <= inner.min && outer.max >= inner.max;
      return (
        fitsCount && outer.form === inner.form && !outer.positions && within(outer.items(), inner.items())
      );
    }
    if (outer.kind !== 'object' || inner.kind !== 'object') return false;
    const fitsFields = [...inner.fields()].every(([name, type]) => within(outer.fields().get(name), type));
    return outer.fields().size === inner.fields().size && fitsFields && within(outer.rest(), inner.rest());
  };
  return narrow.every((inner) => wide.some((outer) => holds(outer, inner)));
}

function distinct(one: Alternative): Type {
  if (one.kind !== 'list') return isUnknown(one) ? ANYTHING : [one];
  const shorter = withCount(one, { min: Math.min(1, one.min) });
  return one.form === 'built' ? [shorter, withCount(shorter, {}, 'plain')] : [shorter];
}

export const LIST_RULES: Record<string, Rule> = {
  map: overList((list, change = NEVER) => {
    const results = visitItems(change, list);
    return [listOf('sequence', present(results), { ...list, min: mayBeNothing(results) ? 0 : list.min })];
  }),
  filter: overList((list, test = NEVER) => {
    visitItems(test, list);
    return [withCount(list, { min: 0 }, 'sequence')];
  }),
  single: overList((list, test = NEVER) => {
    visitItems(test, list);
    return list.items();
  }),
  reduce: overList(reduced),
  sort: overList((list, isAfter = NEVER) => {
    callResult(isAfter, [list.items(), list.items()], NULL);
    return rearranged(list);
  }),
  reverse: overList(rearranged),
  shuffle: overList(rearranged),
  distinct: (items = NOTHING) => mapType(items, distinct),

  append(first = NOTHING, second = NOTHING) {
    const sides = [first, second].map(present);
    const both = concatenated(
      sides.map((side) => spread(side)),
      'plain',
    );
    return union(
      sides.every((side) => side.length > 0) ? [both] : NEVER,
      mayBeNothing(first) ? second : NEVER,
      mayBeNothing(second) ? first : NEVER,
    );
  },

  zip(...lists) {
    const positions = lists.map((list) => spread(list).items());
    const count = { min: positions.length, max: positions.length };
    const row = { ...listOf('plain', union(...positions), count), positions };
    return [listOf('plain', [row], ANY_COUNT)];
  },
};

/** The result of sorting, reversing or shuffling. It is unknown for a value that is only guessed to be a list. */
function rearranged(list: ListType): Type {
  return list.isGuess ? ANYTHING : reordered(list);
}
