import type { JsonSchema, Scalar } from '../../core/json.ts';

/**
 * A union of everything that a value may be. An empty union means that the expression throws, as `$error()`
 * does. That differs from the alternative `nothing`, which is JSONata's word for a missing value.
 */
export type Type = readonly Alternative[];

export type Alternative =
  | { kind: 'nothing' }
  | { kind: 'null' }
  | ScalarType
  | ObjectType
  | ListType
  | FunctionType
  /** A number that is not finite, such as `1 / 0`. JSON writes it as null. */
  | { kind: 'infinite' }
  /**
   * An unknown JSON value. It may carry a TypeScript type, which holds as long as the value is passed on
   * unchanged.
   */
  | { kind: 'opaque'; typescript?: string | undefined }
  /** A value that could not be inferred. Unlike `opaque`, it may also be missing. */
  | { kind: 'anything' };

export type Kind = Alternative['kind'];

interface Described {
  /** The schema that the value is known to fit, because it comes unchanged from the input. */
  origin?: JsonSchema | undefined;
}

export interface ScalarType extends Described {
  kind: 'string' | 'number' | 'boolean';
  literal?: Scalar;
}

/** An object. Its parts, like a list's, are computed lazily, since a schema may be recursive. */
export interface ObjectType extends Described {
  kind: 'object';
  /** The type of each known field. An optional field has `nothing` among its alternatives. */
  fields: () => ReadonlyMap<string, Type>;
  /** The values of all other fields. */
  rest: () => Type;
  /** Set if the schema allows other fields only by default, with no `additionalProperties`. */
  isOpenByDefault?: boolean;
  /** Set where a schema has an object's keywords, but no `type`. */
  isImplied?: boolean;
}

/** The bounds on how many items a list has. */
export interface Count {
  min: number;
  /** The most items that there may be: 0, 1 or Infinity. */
  max: number;
  /** Set if `max` is high only because a value's type is unknown. */
  isGuess?: boolean | undefined;
}

export interface ListType extends Described, Count {
  kind: 'list';
  /** The engine's kinds of list, which `expression/values.ts` explains. */
  form: 'plain' | 'sequence' | 'kept' | 'built';
  items: () => Type;
  /** The type at each index, for a list whose items are written out. */
  positions?: readonly Type[] | undefined;
  /**
   * Set if a single item would come without the list around it. It is the offset of the expression that
   * causes that.
   */
  collapsesAt?: number | undefined;
}

export interface FunctionType {
  kind: 'function';
  arity: number;
  /** Infers a call. `context` is the type of `$`, which some functions use in place of a missing argument. */
  call: (args: Type[], context: Type) => Type;
}

export const NEVER: Type = [];
export const NOTHING: Type = [{ kind: 'nothing' }];
export const NULL: Type = [{ kind: 'null' }];
export const STRING: Type = [{ kind: 'string' }];
export const NUMBER: Type = [{ kind: 'number' }];
export const BOOLEAN: Type = [{ kind: 'boolean' }];
export const INFINITE: Type = [{ kind: 'infinite' }];
export const OPAQUE: Type = [{ kind: 'opaque' }];
export const ANYTHING: Type = [{ kind: 'anything' }];

/** A union of more objects, lists and functions than this becomes `anything`. */
const MAX_ALTERNATIVES = 64;

export function literal(value: Scalar | null): Type {
  if (value === null) return NULL;
  if (typeof value === 'string') return [{ kind: 'string', literal: value }];
  return [{ kind: typeof value === 'number' ? 'number' : 'boolean', literal: value }];
}

export function objectOf(fields: ReadonlyMap<string, Type>, rest = NEVER): ObjectType {
  return { kind: 'object', fields: () => fields, rest: () => rest };
}

export function listOf(form: ListType['form'], items: Type, { min, max, isGuess }: Count): ListType {
  const most = items.length === 0 ? 0 : max;
  const held = most === 0 ? NEVER : items;
  return {
    kind: 'list',
    form,
    items: () => held,
    min: Math.min(min, most),
    max: most > 1 ? Infinity : most,
    isGuess,
  };
}

export function lazy<Made>(make: () => Made): () => Made {
  let made: Made | undefined;
  return () => {
    made ??= make();
    return made;
  };
}

export const isScalarType = (one: Alternative): one is ScalarType =>
  one.kind === 'string' || one.kind === 'number' || one.kind === 'boolean';

export const isUnknown = ({ kind }: Alternative) => kind === 'opaque' || kind === 'anything';

export const has = (type: Type, ...kinds: Kind[]) => type.some(({ kind }) => kinds.includes(kind));

export const without = (type: Type, ...kinds: Kind[]): Type =>
  type.filter(({ kind }) => !kinds.includes(kind));

export const mayBeNothing = (type: Type) => has(type, 'nothing', 'anything');

export const present = (type: Type) => without(type, 'nothing');

export const optional = (type: Type) => union(type, NOTHING);

/** The values of a type that has only literals, or undefined for any other type. */
export function literalsOf(type: Type): Scalar[] | undefined {
  const values = type.flatMap((one) => (isScalarType(one) ? (one.literal ?? []) : []));
  return values.length === type.length ? values : undefined;
}

/** Maps each alternative to a type, and returns the union of those. */
export function mapType(type: Type, change: (one: Alternative) => Type): Type {
  return union(...type.map(change));
}

export function union(...types: Type[]): Type {
  const all = types.flat();
  if (all.length < 2) return all;
  const distinct = new Map<unknown, Alternative>();
  for (const one of all) {
    const key = keyOf(one);
    const known = distinct.get(key);
    distinct.set(key, known && known !== one ? merged(known, one) : one);
  }
  const isCovered = (one: Alternative) =>
    isScalarType(one) && one.literal !== undefined && distinct.has(one.kind);
  const kept = [...distinct.values()].filter((one) => !isCovered(one));
  return kept.filter((one) => !isScalarType(one)).length > MAX_ALTERNATIVES ? ANYTHING : kept;
}

/** The key by which `union` merges alternatives. */
function keyOf(one: Alternative): unknown {
  if (isScalarType(one)) return one.literal === undefined ? one.kind : `${one.kind} ${one.literal}`;
  if (one.kind === 'opaque') return `opaque ${one.typescript}`;
  if (one.kind === 'list') return one.origin ? one : `list ${one.form}`;
  return one.kind === 'object' || one.kind === 'function' ? one : one.kind;
}

function merged(first: Alternative, second: Alternative): Alternative {
  if (first.kind === 'list' && second.kind === 'list') return mergedLists(first, second);
  if (isScalarType(first) && isScalarType(second) && first.origin !== second.origin)
    return { kind: first.kind };
  return first;
}

function mergedLists(first: ListType, second: ListType): ListType {
  const areAligned = first.positions?.length === second.positions?.length;
  return {
    kind: 'list',
    form: first.form,
    items: lazy(() => union(first.items(), second.items())),
    ...eitherCount([first, second]),
    positions: areAligned
      ? first.positions?.map((type, at) => union(type, second.positions?.[at] ?? NEVER))
      : undefined,
    collapsesAt: first.collapsesAt ?? second.collapsesAt,
  };
}

/** Combines the bounds of several lists, for a value that may be any of them. */
export function eitherCount(counts: Count[]): Count {
  if (counts.length === 0) return { min: 0, max: 0 };
  return {
    min: Math.min(...counts.map(({ min }) => min)),
    max: Math.max(...counts.map(({ max }) => max)),
    isGuess: counts.some(({ isGuess }) => isGuess) && !counts.some(isKnownToBeMany),
  };
}

/** The bounds on the total, if each of `outer` items has `inner` parts. */
export function timesCount(outer: Count, inner: Count): Count {
  const max = outer.max === 0 || inner.max === 0 ? 0 : outer.max * inner.max;
  // If the outer count is a guess then so is the total, even if each item is known to hold a list.
  const isGuess = outer.isGuess || (inner.isGuess && !isKnownToBeMany(outer));
  return { min: outer.min * inner.min, max, isGuess };
}

const isKnownToBeMany = ({ max, isGuess }: Count) => max > 1 && !isGuess;
