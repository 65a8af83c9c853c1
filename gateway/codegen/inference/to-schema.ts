import type { Json, JsonSchema } from '../../core/json.ts';
import { TYPESCRIPT } from '../schema.ts';
import { fieldNames } from './findings.ts';
import {
  type Alternative,
  BOOLEAN,
  isScalarType,
  type ListType,
  literal,
  literalsOf,
  mapType,
  mayBeNothing,
  NULL,
  type ObjectType,
  present,
  type Type,
  union,
} from './type.ts';
import { valuesOf } from './values.ts';

/**
 * Limits on the size of a schema, since a type may be recursive or repeat a part. Past either one, a part is
 * unknown.
 */
const MAX_PARTS = 5000;
const MAX_DEPTH = 24;

/**
 * What a type becomes in JSON: `nothing` and infinite numbers turn into null, and a function into an empty
 * string.
 */
export function asJson(type: Type): Type {
  const written = mapType(type, (one) => {
    if (one.kind === 'nothing' || one.kind === 'infinite') return NULL;
    if (one.kind === 'function') return literal('');
    return one.kind === 'list' && one.form !== 'plain' ? [{ ...one, form: 'plain' }] : [one];
  });
  const truths = literalsOf(written.filter(({ kind }) => kind === 'boolean'));
  return truths?.length === 2 ? union(written, BOOLEAN) : written;
}

/** The schema of a result once it is written as JSON. Its references are those of the input's schema. */
export function toSchema(result: Type): JsonSchema {
  let parts = 0;
  const open = new Set<Alternative>();

  const ofType = (type: Type): JsonSchema | false => {
    const all = withoutEmptyList(asJson(type));
    const isUnknown = all.some(
      (one) => one.kind === 'anything' || (one.kind === 'opaque' && !one.typescript),
    );
    if (isUnknown) return {};
    parts++;
    if (parts > MAX_PARTS || open.size === MAX_DEPTH) return {};
    const literals = all.filter((one) => isScalarType(one) && one.literal !== undefined);
    const others = all.filter((one) => !literals.includes(one) && one.kind !== 'null');
    const nulls = all.filter(({ kind }) => kind === 'null');
    const ofMember = (one: Alternative) => (isEmptyObject(one) ? emptyBeside(others) : ofAlternative(one));
    return anyOf([...enumsOf(literals), ...[...others, ...nulls].map(ofMember)]);
  };

  const ofAlternative = (one: Alternative): JsonSchema => {
    if ('origin' in one && one.origin) return one.origin;
    if (one.kind === 'opaque') return { [TYPESCRIPT]: one.typescript ?? 'unknown' };
    if (one.kind !== 'object' && one.kind !== 'list') return { type: one.kind };
    if (open.has(one)) return {};
    open.add(one);
    const schema = one.kind === 'object' ? ofObject(one) : ofList(one);
    open.delete(one);
    return schema;
  };

  const ofList = (list: ListType): JsonSchema => ({ type: 'array', items: ofType(list.items()) });

  const ofObject = (object: ObjectType): JsonSchema => {
    const rest = present(object.rest());
    const isAbsent = (type: Type) => present(type).length === 0 && rest.length === 0;
    const fields = [...object.fields()].filter(([, type]) => !isAbsent(type));
    const required = fields.filter(([, type]) => !mayBeNothing(type)).map(([name]) => name);
    return {
      type: 'object',
      ...(required.length > 0 && { required }),
      ...(fields.length > 0 && {
        properties: Object.fromEntries(fields.map(([name, type]) => [name, ofType(present(type))])),
      }),
      ...(!object.isOpenByDefault && { additionalProperties: ofType(rest) }),
    };
  };

  return ofType(result) || {};
}

const isEmptyObject = (one: Alternative) =>
  one.kind === 'object' && one.rest().length === 0 && valuesOf(one).length === 0;

/**
 * The schema for the `{}` in `owner ?? {}`. It lists the fields of the other alternatives as absent, since
 * TypeScript would otherwise take them to be present.
 */
function emptyBeside(others: Type): JsonSchema {
  const lacking = fieldNames(others).map((name) => [name, false]);
  return {
    type: 'object',
    ...(lacking.length > 0 && { properties: Object.fromEntries(lacking) }),
    additionalProperties: false,
  };
}

/** Drops the empty list from a type such as that of `tags ?? []`, if another alternative already allows it. */
function withoutEmptyList(type: Type): Type {
  const allowsEmpty = (one: Alternative) =>
    one.kind === 'list' &&
    one.min === 0 &&
    one.max > 0 &&
    one.origin?.contains === undefined &&
    one.origin?.type === 'array' &&
    !one.origin.allOf;
  return type.some(allowsEmpty) ? type.filter((one) => one.kind !== 'list' || one.max > 0) : type;
}

function enumsOf(literals: Type): JsonSchema[] {
  const kinds = new Set(literals.map(({ kind }) => kind));
  return [...kinds].map((type) => ({
    type,
    enum: literalsOf(literals.filter(({ kind }) => kind === type)) ?? [],
  }));
}

function anyOf(all: JsonSchema[]): JsonSchema | false {
  const members =
    all.length < 2 ? all : [...new Map(all.map((member) => [JSON.stringify(member), member])).values()];
  if (members.length < 2) return members[0] ?? false;
  const isBare = (member: JsonSchema) => Object.keys(member).length === 1 && typeof member.type === 'string';
  if (members.every(isBare)) return { type: members.map(({ type }): Json => type ?? null) };
  // A description belongs on the field, where editors show it.
  const descriptions = members.flatMap(({ description }) => description ?? []);
  return { ...(descriptions.length === 1 && { description: descriptions[0] }), anyOf: members };
}
