import { type Grouping, isUnmodified, type Node } from '../../expression/syntax.ts';
import { type Context, typeOf } from './context.ts';
import {
  ANYTHING,
  has,
  isUnknown,
  type ListType,
  literalsOf,
  mapType,
  NEVER,
  NOTHING,
  objectOf,
  optional,
  present,
  type Type,
  union,
  without,
} from './type.ts';
import { concatenated, joined, spread, withCount } from './values.ts';

/** Infers a list constructor, `[…]`. A member that is a list is flattened, unless it is itself written as `[…]`. */
export function inferList(members: Node[], form: ListType['form'], context: Context): Type {
  const parts = members.map((member) => {
    const nests = member.type === 'unary' && member.value === '[';
    return spread(typeOf(member, context), () => nests);
  });
  const isOneEach = parts.every(({ min, max }) => min === 1 && max === 1);
  return [
    { ...concatenated(parts, form), positions: isOneEach ? parts.map((part) => part.items()) : undefined },
  ];
}

/** The contexts in which the keys and values of a `{…}` are inferred. */
export interface Groups {
  /** The context of a key, which sees one item. */
  key: Context;
  /** The context of a value under a literal key, which sees all items. */
  all: Context;
  /** The context of a value under a computed key, which sees the items that share that key. */
  some: Context;
}

/** Infers an object constructor, `{…}`, which groups the items of a list by their keys. */
export function inferObject(grouping: Grouping, context: Context): Type {
  const over = (ofList: (list: ListType) => Type) => ({
    ...context,
    input: mapType(context.input, (one) => {
      // An unknown value may be a list, and grouping would then join its items into a different value.
      if (isUnknown(one)) return ANYTHING;
      // For an empty list, the engine evaluates the keys and values once, with no input.
      return one.kind === 'list' ? union(ofList(one), one.min === 0 ? NOTHING : NEVER) : [one];
    }),
  });
  return inferGroups(grouping, {
    key: over((list) => list.items()),
    all: over((list) => joined(list, grouping.position)),
    some: over((list) => joined(withCount(list, { min: 1 }), grouping.position)),
  });
}

export function inferGroups({ lhs: pairs }: Grouping, groups: Groups): Type {
  const written = new Map<string, Type>();
  const computed = new Map<string, Type>();
  let rest = NEVER;
  for (const [key, value] of pairs) {
    if (key.type === 'string' && isUnmodified(key)) {
      written.set(key.value, typeOf(value, groups.all));
      continue;
    }
    const names = literalsOf(present(typeOf(key, groups.key)));
    const type = present(typeOf(value, withKey(groups.some, key)));
    if (!names) rest = union(rest, type);
    for (const name of names?.map(String) ?? []) computed.set(name, union(computed.get(name) ?? NEVER, type));
  }
  for (const [name, type] of computed) if (!written.has(name)) written.set(name, optional(union(type, rest)));
  return [objectOf(written, rest)];
}

/** Removes `nothing` from a group's input, unless `key` gives a value even for a missing item. */
function withKey(context: Context, key: Node): Context {
  if (!has(context.input, 'nothing')) return context;
  const givesKey = present(typeOf(key, { ...context, input: NOTHING })).length > 0;
  return givesKey ? context : { ...context, input: without(context.input, 'nothing') };
}
