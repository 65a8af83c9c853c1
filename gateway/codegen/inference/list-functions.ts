import { called } from './calls.ts';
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
import { ANY_NUMBER, asList, concatenated, recounted, spread } from './values.ts';

/** The result of a built-in function, from its arguments. It has yet to be settled. */
export type Rule = (...args: Type[]) => Type;

/** How often `$reduce` is followed before its result is given up. */
const MOST_ROUNDS = 5;

/** For a function that takes a value as a list of one, and gives nothing for nothing. */
function overList(rule: (list: ListType, ...others: Type[]) => Type): Rule {
  return (first = NOTHING, ...others) =>
    unlessMissing(
      [first],
      mapType(present(first), (one) => rule(asList(one), ...others)),
    );
}

/** A function is given the position and the whole only if it has parameters for them. */
export function visited(callee: Type, args: Type[]): Type {
  return mapType(callee, (one) =>
    called([one], one.kind === 'function' ? args.slice(0, Math.max(1, one.arity)) : args, NULL),
  );
}

const visitItems = (callee: Type, list: ListType) => visited(callee, [list.items(), NUMBER, [list]]);

function reduced(list: ListType, combine = NEVER, start = NOTHING): Type {
  const firstItem = union(list.items(), list.min === 0 ? NOTHING : NEVER);
  let result = union(present(start), mayBeNothing(start) ? firstItem : NEVER);
  for (let round = 0; round < MOST_ROUNDS; round++) {
    const next = visited(combine, [result, list.items(), NUMBER, [list]]);
    if (covers(result, next)) return result;
    result = union(result, next);
  }
  return ANYTHING;
}

/** Whether every value of `narrow` is surely one of `wide`. */
function covers(wide: Type, narrow: Type, depth = 0): boolean {
  if (depth > MOST_ROUNDS) return false;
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
  const shorter = recounted(one, { min: Math.min(1, one.min) });
  return one.form === 'built' ? [shorter, recounted(shorter, {}, 'plain')] : [shorter];
}

export const LIST_RULES: Record<string, Rule> = {
  map: overList((list, change = NEVER) => {
    const results = visitItems(change, list);
    return [listOf('sequence', present(results), { ...list, min: mayBeNothing(results) ? 0 : list.min })];
  }),
  filter: overList((list, test = NEVER) => {
    visitItems(test, list);
    return [recounted(list, { min: 0 }, 'sequence')];
  }),
  single: overList((list, test = NEVER) => {
    visitItems(test, list);
    return list.items();
  }),
  reduce: overList(reduced),
  sort: overList((list, isAfter = NEVER) => {
    called(isAfter, [list.items(), list.items()], NULL);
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
    return [listOf('plain', [row], ANY_NUMBER)];
  },
};

/** An undescribed list may be a sequence, which comes back as it is if it has one item. */
function rearranged(list: ListType): Type {
  return list.isGuess ? ANYTHING : reordered(list);
}
