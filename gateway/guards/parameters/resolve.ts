import { resolveEach } from '../../config/context.ts';
import { parseBoolean, parseNumber } from '../../config/fields.ts';
import type { ConfigLocation } from '../../config/report.ts';
import { suggest } from '../../config/suggest.ts';
import type { Parameter } from '../../core/config.ts';
import type { Json, JsonSchema } from '../../core/json.ts';
import type { Segment } from '../../routing/pattern.ts';
import { misfit } from '../../validation/misfit.ts';
import type { ParameterEntry } from './schema.ts';

type Keywords = Omit<ParameterEntry, 'required'>;

const FOR_NUMBERS = ['minimum', 'maximum', 'exclusiveMinimum', 'exclusiveMaximum', 'multipleOf'] as const;
const FOR_STRINGS = ['minLength', 'maxLength', 'pattern'] as const;
const FOR_ARRAYS = ['items', 'minItems', 'maxItems', 'uniqueItems'] as const;
const BOUNDS = [
  ['minimum', 'maximum'],
  ['minLength', 'maxLength'],
  ['minItems', 'maxItems'],
] as const;

export function resolveParams(
  entries: Record<string, ParameterEntry>,
  segments: Segment[],
  location: ConfigLocation,
): Record<string, Parameter> {
  const params: Record<string, Parameter> = {};
  for (const segment of segments) {
    if (segment.kind === 'static') continue;
    const place = location.at(segment.name);
    const entry = Object.hasOwn(entries, segment.name) ? entries[segment.name] : undefined;
    const { schema, required } = resolveParameter(entry ?? {}, place);
    if (schema.type === 'array')
      place.error('a path parameter cannot be an array', 'A catch-all is one text, such as a/b.jpg.');
    params[segment.name] = { schema, required: required || segment.kind !== 'optionalCatchAll' };
  }
  for (const name of Object.keys(entries)) {
    if (Object.hasOwn(params, name)) continue;
    location.at(name).error(`the path has no parameter "${name}"`, suggest(name, Object.keys(params)), 'key');
  }
  return params;
}

/** Resolves a route's `query`. `builtIn` holds the handler's own parameters, which it may narrow but not widen. */
export function resolveQuery(
  entries: Record<string, ParameterEntry> | undefined,
  builtIn: Record<string, Parameter> | undefined,
  location: ConfigLocation,
): Record<string, Parameter> | undefined {
  if (!entries) return builtIn;
  const declared = resolveEach(entries, location, (entry, place, name) =>
    resolveParameter(entry, place, builtIn && Object.hasOwn(builtIn, name) ? builtIn[name] : undefined),
  );
  return { ...builtIn, ...declared };
}

function resolveParameter(entry: ParameterEntry, location: ConfigLocation, base?: Parameter): Parameter {
  const { required = false, ...keywords } = entry;
  const own = toSchema(keywords, location, base && String(base.schema.type));
  const schema = { ...base?.schema, ...own };
  if (base) checkNarrowing(own, base.schema, location);
  for (const [low, high] of BOUNDS) {
    if (Number(schema[low]) > Number(schema[high]))
      location.at(low).error(`"${low}" is above "${high}", so nothing fits`);
  }
  // A required parameter does not inherit the handler's default.
  if (required && own.default === undefined) delete schema.default;
  const fault = schema.default === undefined ? undefined : misfit(schema.default, schema);
  if (fault && own.default !== undefined) location.at('default').error(`the default ${fault}`);
  else if (fault)
    location.error(`the handler's default, ${schema.default}, no longer fits`, 'Give a "default" that does.');
  return { ...base, schema, required: required || base?.required === true };
}

function checkNarrowing(own: JsonSchema, base: JsonSchema, location: ConfigLocation): void {
  if (own.type !== base.type) {
    location.at('type').error(`the handler takes this parameter as ${base.type}`);
    return;
  }
  const limits = base.enum ? [] : [own.minimum, own.maximum];
  for (const value of [own.enum, own.const, ...limits].flat()) {
    const fault = value === undefined ? undefined : misfit(value, base);
    const hint = Array.isArray(base.enum) ? `It takes ${base.enum.join(', ')}.` : undefined;
    if (fault) location.error(`the handler does not take ${value}: it ${fault}`, hint);
  }
}

function impliedType(entry: Keywords): string {
  const uses = (keywords: readonly (keyof Keywords)[]) =>
    keywords.some((keyword) => entry[keyword] !== undefined);
  if (uses(FOR_ARRAYS) || Array.isArray(entry.default)) return 'array';
  if (uses(FOR_STRINGS)) return 'string';
  if (uses(FOR_NUMBERS)) return 'number';
  const samples = entry.enum ?? [entry.const ?? entry.default];
  if (samples.every((value) => typeof value === 'boolean')) return 'boolean';
  if (!samples.every((value) => typeof value === 'number')) return 'string';
  const isFixedSet = entry.enum !== undefined || entry.const !== undefined;
  return isFixedSet && samples.every(Number.isInteger) ? 'integer' : 'number';
}

function toSchema(entry: Keywords, location: ConfigLocation, inheritedType?: string): JsonSchema {
  const type = entry.type ?? inheritedType ?? impliedType(entry);
  const inapplicable: readonly (keyof Keywords)[] = [
    ...(type === 'integer' || type === 'number' ? [] : FOR_NUMBERS),
    ...(type === 'string' ? [] : FOR_STRINGS),
    ...(type === 'array' ? (['enum', 'const', 'format'] as const) : FOR_ARRAYS),
  ];
  for (const keyword of inapplicable) {
    if (entry[keyword] === undefined || location.at('type').broken) continue;
    const hint = type === 'array' ? 'Put it under "items".' : 'Change "type", or remove it.';
    location.at(keyword).error(`"${keyword}" does not apply to the type ${type}`, hint, 'key');
  }

  const { items: itemEntry, enum: choices, const: only, default: fallback, examples, ...plain } = entry;
  const schema: JsonSchema = { type, ...plain };
  const items = type === 'array' ? toSchema(itemEntry ?? {}, location.at('items')) : undefined;
  const read = (value: Json, ...keys: (string | number)[]) =>
    location.at(...keys).attempt(() => convert(String(value), String(items?.type ?? type)));
  const readAll = (values: Json[], key: string) =>
    values.flatMap((value, index) => read(value, key, index) ?? []);

  if (items) schema.items = items;
  const allowed = [...new Set(readAll(choices ?? [], 'enum'))];
  if (allowed.length > 0) schema.enum = allowed;
  else if (choices?.length === 0) location.at('enum').error('the list is empty');
  if (only !== undefined) schema.const = read(only, 'const') ?? only;
  if (examples) schema.examples = items ? [readAll(examples, 'examples')] : readAll(examples, 'examples');
  if (fallback === undefined) return schema;
  if (items) schema.default = readAll([fallback].flat(), 'default');
  else if (Array.isArray(fallback))
    location.at('default').error('only an array can have a list as its default');
  else schema.default = read(fallback, 'default') ?? fallback;
  return schema;
}

function convert(text: string, type: string): Json {
  if (type === 'string') return text;
  if (type === 'boolean') return parseBoolean(text);
  const value = parseNumber(text);
  if (type === 'integer' && !Number.isInteger(value)) throw new Error('expected a whole number');
  return value;
}
