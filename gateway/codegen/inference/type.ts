import type { JsonSchema, Scalar } from '../../core/json.ts';

/** All that a value may be. With no alternative there is no value, as after `$error()`. */
export type Type = readonly Alternative[];

export type Alternative =
  | { kind: 'nothing' }
  | { kind: 'null' }
  | ScalarType
  | ObjectType
  | ListType
  | FunctionType
  /** A number that is not finite, as `1 / 0` is. JSON has it as null. */
  | { kind: 'infinite' }
  /** Some JSON value. It may have a TypeScript type, which holds as long as the value is passed on whole. */
  | { kind: 'opaque'; typescript?: string | undefined }
  /** What could not be inferred. It may even be nothing. */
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

/** The parts of objects and lists are functions, since a schema may contain itself. */
export interface ObjectType extends Described {
  kind: 'object';
  /** An optional field has `nothing` among its alternatives. */
  fields: () => ReadonlyMap<string, Type>;
  /** The values of all other fields. */
  rest: () => Type;
  /** Set where a schema allows other fields only by saying nothing of them. */
  isSilentOnRest?: boolean;
  /** Set where a schema has an object's keywords, but no `type`. */
  isImplied?: boolean;
}

/** How many there are: none, one or many. */
export interface Count {
  min: number;
  /** 0, 1 or Infinity. */
  max: number;
  /** Set where there may be many only because a value is not described. */
  isGuess?: boolean | undefined;
}

export interface ListType extends Described, Count {
  kind: 'list';
  /** The engine's kinds of list, which `expression/values.ts` explains. */
  form: 'plain' | 'sequence' | 'kept' | 'built';
  items: () => Type;
  /** Each item in turn, for a list that is written out. */
  positions?: readonly Type[] | undefined;
  /** Set where one item would have come without the list: the place in the expression that makes it so. */
  collapsesAt?: number | undefined;
}

export interface FunctionType {
  kind: 'function';
  arity: number;
  /** `context` stands in for an argument that is left out. */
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

/** A union of more objects, lists and functions than this is given up. */
const MOST_ALTERNATIVES = 64;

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

/** The values of a type that has only literals. */
export function literalsOf(type: Type): Scalar[] | undefined {
  const values = type.flatMap((one) => (isScalarType(one) ? (one.literal ?? []) : []));
  return values.length === type.length ? values : undefined;
}

/** The union of what each alternative becomes. */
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
  return kept.filter((one) => !isScalarType(one)).length > MOST_ALTERNATIVES ? ANYTHING : kept;
}

/** Alternatives with the same key become one. */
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

/** The count of one of several things. */
export function eitherCount(counts: Count[]): Count {
  if (counts.length === 0) return { min: 0, max: 0 };
  return {
    min: Math.min(...counts.map(({ min }) => min)),
    max: Math.max(...counts.map(({ max }) => max)),
    isGuess: counts.some(({ isGuess }) => isGuess) && !counts.some(isKnownToBeMany),
  };
}

/** The count of all parts, where each of `outer` things has `inner` parts. */
export function timesCount(outer: Count, inner: Count): Count {
  const max = outer.max === 0 || inner.max === 0 ? 0 : outer.max * inner.max;
  // The parts of an undescribed value are not known to be many, even if each of them holds a list.
  const isGuess = outer.isGuess || (inner.isGuess && !isKnownToBeMany(outer));
  return { min: outer.min * inner.min, max, isGuess };
}

const isKnownToBeMany = ({ max, isGuess }: Count) => max > 1 && !isGuess;
