import {
  type Alternative,
  ANYTHING,
  type Count,
  eitherCount,
  isScalarType,
  isUnknown,
  type ListType,
  listOf,
  mapType,
  mayBeNothing,
  NEVER,
  NOTHING,
  type ObjectType,
  optional,
  present,
  type Type,
  timesCount,
  union,
} from './type.ts';

// This file applies to types the rules that `expression/values.ts` applies to values.

export const ONE: Count = { min: 1, max: 1 };
export const ANY_COUNT: Count = { min: 0, max: Infinity };
const GUESSED: Count = { ...ANY_COUNT, isGuess: true };

/** Lists within lists are followed this far, since a schema may nest them without end. */
export const MAX_NESTING = 6;

/** Returns a list unchanged, and wraps any other value in a list of one. */
export function asList(one: Alternative): ListType {
  if (one.kind === 'list') return one;
  return isUnknown(one) ? listOf('plain', ANYTHING, GUESSED) : listOf('plain', [one], ONE);
}

/** Copies a list type with other bounds or another form. */
export const withCount = (list: ListType, count: Partial<Count>, form = list.form): ListType =>
  listOf(form, list.items(), { ...list, ...count });

/**
 * The items that a value adds to a list: none if it is missing, its own items if it is a list, and otherwise
 * itself.
 */
export function spread(type: Type, staysWhole = (_: ListType) => false): ListType {
  const lists = type.map((one) => {
    if (one.kind === 'nothing') return listOf('plain', NEVER, ONE);
    return one.kind === 'list' && staysWhole(one) ? listOf('plain', [one], ONE) : asList(one);
  });
  return listOf('plain', union(...lists.map((list) => list.items())), eitherCount(lists));
}

/** The items of several lists, one list after another. */
export function concatenated(lists: ListType[], form: ListType['form']): ListType {
  const total = (bound: 'min' | 'max') => lists.reduce((sum, list) => sum + list[bound], 0);
  const items = union(...lists.map((list) => list.items()));
  return listOf(form, items, { min: total('min'), max: total('max'), isGuess: eitherCount(lists).isGuess });
}

/**
 * Applies JSONata's rule for a finished expression: an empty sequence becomes `nothing`, and a sequence of one
 * becomes its item, unless `keep` is set. `position` is the expression's offset, for warnings.
 */
export function settle(type: Type, keep: boolean | undefined, position: number | undefined): Type {
  const mayCollapse = !keep && type.some(mayBeSequenceOfOne);
  return mapType(type, (one) => {
    if (one.kind !== 'list') return [one];
    // A sort gives a plain list for several items, and leaves one item in its sequence.
    if (one.min > 1) return [mayCollapse && !one.origin ? collapsing(one, position) : one];
    if (one.form !== 'sequence') return [one];
    const none = one.min === 0 ? NOTHING : NEVER;
    if (one.max === 0) return none;
    const many = one.max > 1 ? [withCount(one, { min: 2 })] : [];
    if (keep) return union(many, [withCount(one, { min: 1, max: 1 }, 'kept')], none);
    return union(
      one.items(),
      many.map((list) => collapsing(list, position)),
      none,
    );
  });
}

const mayBeSequenceOfOne = (one: Alternative) =>
  one.kind === 'list' && one.form === 'sequence' && one.min <= 1 && one.max > 0;

const collapsing = (list: ListType, position = 0): ListType =>
  list.isGuess ? list : { ...list, collapsesAt: position };

/**
 * Joins a group's members into one value: `nothing` for none, the member itself for one, and otherwise a flat
 * list.
 */
export function joined(members: ListType, position: number | undefined): Type {
  const values = present(members.items());
  const least = mayBeNothing(members.items()) ? 0 : members.min;
  const each = spread(values);
  const all = listOf('plain', each.items(), timesCount({ ...members, min: Math.max(2, least) }, each));
  return union(
    least < 2 ? values : NEVER,
    members.max > 1 ? [least < 2 ? collapsing(all, position) : all] : NEVER,
    least === 0 ? NOTHING : NEVER,
  );
}

export const fieldOf = (object: ObjectType, name: string): Type =>
  object.fields().get(name) ?? optional(object.rest());

/** What any of an object's fields may hold. */
export const valuesOf = (object: ObjectType): Type =>
  present(union(...object.fields().values(), object.rest()));

/**
 * Reads a field from an object, or from each object in a list. `onRead` is called with each value that is not a
 * list.
 */
export function lookUp(
  type: Type,
  read: (object: ObjectType) => Type,
  onRead?: (one: Alternative) => void,
): Type {
  const within = (outer: Type, depth: number): Type =>
    mapType(outer, (one) => {
      if (one.kind !== 'list') onRead?.(one);
      if (one.kind === 'object') return read(one);
      if (one.kind !== 'list') return isUnknown(one) ? ANYTHING : NOTHING;
      if (depth === MAX_NESTING) return within(ANYTHING, depth);
      const each = spread(within(one.items(), depth + 1));
      return [listOf('sequence', each.items(), timesCount(one, each))];
    });
  return within(type, 0);
}

/** The values inside lists at any depth that are not lists themselves. */
export function leavesOf(type: Type, depth = 0): Type {
  if (depth === MAX_NESTING) return ANYTHING;
  return mapType(type, (one) => {
    if (one.kind === 'list') return leavesOf(one.items(), depth + 1);
    return isUnknown(one) ? ANYTHING : [one];
  });
}

/** Whether this alternative may evaluate to `truth` in a condition. */
export function mayCountAs(truth: boolean, one: Alternative): boolean {
  if (one.kind === 'nothing' || one.kind === 'null' || one.kind === 'function') return !truth;
  if (isScalarType(one) && one.literal !== undefined) return Boolean(one.literal) === truth;
  if (one.kind === 'object' && !truth) return [...one.fields().values()].every(mayBeNothing);
  return true;
}
