import { callbackResult, type Rule } from './list-functions.ts';
import { unlessMissing } from './operators.ts';
import { withOptionalFields } from './paths.ts';
import {
  ANYTHING,
  isUnknown,
  type ListType,
  listOf,
  literal,
  literalsOf,
  mapType,
  mayBeNothing,
  NEVER,
  NOTHING,
  type ObjectType,
  objectOf,
  optional,
  present,
  STRING,
  type Type,
  union,
} from './type.ts';
import { ANY_COUNT, asList, fieldOf, leavesOf, lookUp, valuesOf } from './values.ts';

const ANY_OBJECT = objectOf(new Map(), ANYTHING);

/** The objects among a type's alternatives. The object functions throw for any other value. */
export function objectsIn(type: Type): ObjectType[] {
  return type.flatMap((one) => {
    if (isUnknown(one)) return ANY_OBJECT;
    return one.kind === 'object' ? one : [];
  });
}

function overObject(rule: (object: ObjectType, callee: Type) => Type): Rule {
  return (first = NOTHING, callee = NEVER) =>
    unlessMissing([first], union(...objectsIn(first).map((object) => rule(object, callee))));
}

function namesOf(object: ObjectType): Type {
  return object.rest().length > 0 ? STRING : union(...[...object.fields().keys()].map(literal));
}

const visitFields = (callee: Type, object: ObjectType) =>
  callbackResult(callee, [valuesOf(object), namesOf(object), [object]]);

/** Merges `layers` over `base`. With `isSure`, one of the layers certainly applies; otherwise any number may. */
export function overlaid(base: ObjectType, layers: ObjectType[], isSure: boolean): ObjectType {
  const names = new Set([base, ...layers].flatMap((object) => [...object.fields().keys()]));
  // Nearly every schema allows undeclared fields by default. If those could overwrite declared fields, no
  // merge would have a useful type, so they are ignored.
  const described = (object: ObjectType, name: string) =>
    object.isOpenByDefault && !object.fields().has(name) ? NOTHING : fieldOf(object, name);
  const fields = [...names].map((name): [string, Type] => {
    const over = union(...layers.map((layer) => described(layer, name)));
    return [name, isSure && !mayBeNothing(over) ? over : union(described(base, name), present(over))];
  });
  const open = [base, ...layers].filter((object) => object.rest().length > 0);
  const rest = union(...open.map((object) => object.rest()));
  return {
    ...objectOf(new Map(fields), rest),
    isOpenByDefault: open.length > 0 && open.every((object) => object.isOpenByDefault),
  };
}

function merged(list: ListType): Type {
  const empty = objectOf(new Map());
  if (!list.positions) return [overlaid(empty, objectsIn(list.items()), list.min > 0)];
  return [list.positions.reduce((base, layer) => overlaid(base, objectsIn(layer), true), empty)];
}

export const OBJECT_RULES: Record<string, Rule> = {
  keys(value = NOTHING) {
    const names = union(...objectsIn(leavesOf(value)).map(namesOf));
    return [listOf('sequence', names, ANY_COUNT)];
  },

  lookup(value = NOTHING, name = NOTHING) {
    const names = literalsOf(present(name));
    const read = (object: ObjectType) =>
      names ? union(...names.map((each) => fieldOf(object, String(each)))) : optional(valuesOf(object));
    return unlessMissing([name], lookUp(value, read));
  },

  merge: (objects = NOTHING) =>
    unlessMissing(
      [objects],
      mapType(present(objects), (one) => merged(asList(one))),
    ),

  each: overObject((object, change) => [listOf('sequence', present(visitFields(change, object)), ANY_COUNT)]),

  sift: overObject((object, test) => {
    visitFields(test, object);
    return optional(withOptionalFields(object));
  }),

  spread: (value = NOTHING) =>
    mapType(value, (one) => {
      if (one.kind !== 'object') return one.kind === 'list' || isUnknown(one) ? ANYTHING : [one];
      return [listOf('sequence', withOptionalFields(one), ANY_COUNT)];
    }),
};
