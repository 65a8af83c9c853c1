import { isMapping, isScalar, type Json, type JsonSchema } from '../../core/json.ts';
import { referredTo, TYPESCRIPT } from '../schema.ts';
import {
  type Alternative,
  isScalarType,
  type ListType,
  lazy,
  literal,
  mapType,
  NEVER,
  NOTHING,
  NULL,
  type ObjectType,
  OPAQUE,
  optional,
  type Type,
  union,
} from './type.ts';

/** How deep references and combinations are followed. Going deeper could overflow the stack. */
const MAX_DEPTH = 100;

const COMBINING = ['$ref', 'anyOf', 'oneOf', 'allOf'];

const arrayOf = (value: Json | undefined): Json[] => (Array.isArray(value) ? value : []);

/**
 * Converts JSON Schemas that share one root into types. An unsupported keyword is ignored, which widens the
 * type.
 */
export class SchemaReader {
  readonly #root: Json;
  readonly #types = new Map<JsonSchema, Type>();
  #depth = 0;

  constructor(root: Json) {
    this.#root = root;
  }

  read(schema: Json | undefined): Type {
    if (!isMapping(schema)) return schema === false ? NEVER : OPAQUE;
    const known = this.#types.get(schema);
    if (known) return known;
    if (this.#depth === MAX_DEPTH) return OPAQUE;
    // A schema that refers directly to itself finds this placeholder, which ends the recursion.
    this.#types.set(schema, OPAQUE);
    this.#depth++;
    const type = this.#combined(schema);
    this.#depth--;
    const [only] = type;
    const described = only && type.length === 1 ? [withOrigin(only, schema)] : type;
    this.#types.set(schema, described);
    return described;
  }

  #combined(schema: JsonSchema): Type {
    const { $ref, anyOf, oneOf, allOf, [TYPESCRIPT]: typescript } = schema;
    if (typeof typescript === 'string') return [{ kind: 'opaque', typescript }];
    const choices = [anyOf, oneOf].map(arrayOf).filter((members) => members.length > 0);
    const parts = [
      ...(typeof $ref === 'string' ? [this.read(referredTo($ref, this.#root))] : []),
      ...choices.map((members) => union(...members.map((member) => this.read(member)))),
      ...arrayOf(allOf).map((member) => this.read(member)),
    ];
    return [...parts, this.#own(schema)].reduce(intersection);
  }

  #own(schema: JsonSchema): Type {
    const values = schema.const === undefined ? schema.enum : [schema.const];
    if (Array.isArray(values))
      return union(...values.map((value) => (value === null || isScalar(value) ? literal(value) : OPAQUE)));
    if (schema.type === undefined) {
      if (schema.properties || schema.required || isMapping(schema.additionalProperties))
        return [{ ...this.#object(schema), isImplied: true }];
      return schema.items ? [this.#list(schema)] : OPAQUE;
    }
    const isWhole = !COMBINING.some((keyword) => keyword in schema);
    const ofKind = (type: Json) =>
      this.#ofKind(type, schema).map((one) => (isWhole ? withOrigin(one, { ...schema, type }) : one));
    return union(...[schema.type].flat().map(ofKind));
  }

  #ofKind(kind: Json, schema: JsonSchema): Type {
    if (kind === 'object') return [this.#object(schema)];
    if (kind === 'array') return [this.#list(schema)];
    if (kind === 'string' || kind === 'number' || kind === 'boolean') return [{ kind }];
    if (kind === 'integer') return [{ kind: 'number' }];
    return kind === 'null' ? NULL : OPAQUE;
  }

  #object({ properties, required, additionalProperties, patternProperties }: JsonSchema): ObjectType {
    const rest = () => (patternProperties ? OPAQUE : this.read(additionalProperties));
    const fields = lazy(() => {
      const needed = new Set(arrayOf(required).map(String));
      const all = new Map<string, Type>();
      for (const [name, property] of Object.entries(isMapping(properties) ? properties : {}))
        all.set(name, needed.has(name) ? this.read(property) : optional(this.read(property)));
      for (const name of needed) if (!all.has(name)) all.set(name, rest());
      return all;
    });
    return {
      kind: 'object',
      fields,
      rest,
      isOpenByDefault: additionalProperties === undefined && !patternProperties,
    };
  }

  #list({ items, prefixItems, minItems, maxItems }: JsonSchema): ListType {
    const leading = arrayOf(prefixItems);
    const isFixed =
      leading.length > 0 && minItems === leading.length && (items === false || maxItems === minItems);
    const members = isFixed ? leading : [...leading, items];
    return {
      kind: 'list',
      form: 'plain',
      items: lazy(() => union(...members.map((member) => this.read(member)))),
      min: typeof minItems === 'number' ? minItems : 0,
      max: maxItems === 0 || maxItems === 1 ? maxItems : Infinity,
      positions: isFixed ? leading.map((member) => this.read(member)) : undefined,
    };
  }
}

function withOrigin(one: Alternative, origin: JsonSchema): Alternative {
  const isOpenScalar = isScalarType(one) && one.literal === undefined;
  return isOpenScalar || one.kind === 'object' || one.kind === 'list' ? { ...one, origin } : one;
}

/** The intersection of two types. It may be wider than the exact one, but is never narrower. */
function intersection(first: Type, second: Type): Type {
  return mapType(first, (left) => mapType(second, (right) => common(left, right)));
}

function common(left: Alternative, right: Alternative): Type {
  if (left.kind === 'nothing' || right.kind === 'nothing') return left.kind === right.kind ? NOTHING : NEVER;
  if (right.kind === 'opaque') return [left];
  if (left.kind === 'opaque') return [right];
  if (left.kind === 'object' && right.kind === 'object') return [commonObject(left, right)];
  // A schema with object keywords but no `type` does not rule out other kinds of value.
  if (right.kind === 'object' && right.isImplied) return [left];
  if (left.kind === 'object' && left.isImplied) return [right];
  if (left.kind !== right.kind) return NEVER;
  if (left.kind === 'list' && right.kind === 'list')
    return [{ ...left, items: lazy(() => intersection(left.items(), right.items())) }];
  if (!isScalarType(left) || !isScalarType(right) || right.literal === undefined) return [left];
  return left.literal === undefined || left.literal === right.literal ? [right] : NEVER;
}

function commonObject(left: ObjectType, right: ObjectType): ObjectType {
  const fields = lazy(() => {
    const all = new Map(left.fields());
    for (const [name, type] of right.fields()) {
      const known = all.get(name);
      all.set(name, known ? intersection(known, type) : type);
    }
    return all;
  });
  return {
    kind: 'object',
    fields,
    rest: lazy(() => intersection(left.rest(), right.rest())),
    isOpenByDefault: left.isOpenByDefault && right.isOpenByDefault,
    isImplied: left.isImplied && right.isImplied,
  };
}
