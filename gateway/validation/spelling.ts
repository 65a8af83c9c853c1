import type { Located, SchemaFiles } from '../config/schema-files.ts';
import { closest, suggest } from '../config/suggest.ts';
import { isMapping, type Json, type JsonSchema } from '../core/json.ts';
import { own } from '../routing/url.ts';

/**
 * The keys that an object may have. A misspelling of a `significant` one would change a type, so it is
 * reported.
 */
export interface Vocabulary {
  significant: string[];
  others: string[];
}

const SCHEMA_KEYWORDS: Vocabulary = {
  significant: [
    ...['$ref', 'type', 'enum', 'const', 'format', 'nullable', 'readOnly', 'writeOnly', 'discriminator'],
    ...['properties', 'required', 'additionalProperties', 'patternProperties', 'items', 'prefixItems'],
    ...['allOf', 'anyOf', 'oneOf'],
  ],
  others: [
    ...['description', 'default', 'title', 'example', 'examples', 'deprecated', 'pattern', '$id', '$defs'],
    ...['minProperties', 'maxProperties', 'propertyNames', 'minItems', 'maxItems', 'additionalItems'],
    ...['minimum', 'maximum', 'minLength', 'maxLength', 'contains', 'not', 'if', 'then', 'else'],
  ],
};

const TYPES = ['object', 'array', 'string', 'integer', 'number', 'boolean', 'null'];

/** Maps the type names of programming languages to JSON Schema's. */
const TYPE_ALIASES: Record<string, string> = {
  int: 'integer',
  int32: 'integer',
  int64: 'integer',
  long: 'integer',
  float: 'number',
  double: 'number',
  bool: 'boolean',
  str: 'string',
  list: 'array',
  dict: 'object',
  map: 'object',
};

const folded = (name: string) => name.toLowerCase().replace(/[-_\s]/g, '');

/**
 * Corrects the case and separators of an object's keys, so `one_of` becomes `oneOf`. Other near misses are
 * reported.
 */
export function correctSpelling(
  { file, value }: Located,
  { significant, others }: Vocabulary,
  files: SchemaFiles,
): JsonSchema {
  if (!isMapping(value)) return {};
  const entries = Object.entries(value).map(([key, inner]): [string, Json] => {
    if (significant.includes(key) || others.includes(key) || key.startsWith('x-')) return [key, inner];
    const meant = closest(key, [...significant, ...others]);
    if (!meant || !significant.includes(meant)) return [key, inner];
    if (folded(meant) === folded(key) && !Object.hasOwn(value, meant)) return [meant, inner];
    files.noteMistake({
      file,
      holder: value,
      key,
      message: `"${key}" is ignored`,
      hint: `Did you mean "${meant}"?`,
    });
    return [key, inner];
  });
  return Object.fromEntries(entries);
}

/** A schema's keywords, with common mistakes corrected. What cannot be corrected is reported and left out. */
export function correctedKeywords(at: Located, files: SchemaFiles): JsonSchema {
  const schema = correctSpelling(at, SCHEMA_KEYWORDS, files);
  const leaveOut = (key: string, message: string, hint?: string) => {
    files.noteMistake({ file: at.file, holder: at.value, key, message, hint });
    delete schema[key];
  };

  if (schema.type === 'file') Object.assign(schema, { type: 'string', format: 'binary' });
  if (schema.type !== undefined) {
    const written = [schema.type].flat().map((type) => String(type).trim().toLowerCase());
    const types = written.map((type) => own(TYPE_ALIASES, type) ?? type);
    const unknown = types.find((type) => !TYPES.includes(type));
    if (unknown !== undefined) leaveOut('type', `"${unknown}" is not a type`, suggest(unknown, TYPES));
    else schema.type = Array.isArray(schema.type) ? types : String(types[0]);
  }
  for (const flag of ['nullable', 'readOnly', 'writeOnly']) {
    if (typeof schema[flag] === 'string') schema[flag] = schema[flag].toLowerCase() === 'true';
  }
  for (const key of ['required', 'enum', 'allOf', 'anyOf', 'oneOf']) {
    const value = schema[key];
    if (value === undefined || Array.isArray(value)) continue;
    if (key === 'required' && value === false) delete schema.required;
    else if (key === 'required' && value === true)
      leaveOut(key, '"required: true" is ignored', 'List the name under "required", beside "properties".');
    else if (value !== null && (key === 'required' || isMapping(value))) schema[key] = [value];
    else leaveOut(key, `"${key}" is ignored, since it is not a list`);
  }
  if (schema.properties !== undefined && !isMapping(schema.properties))
    leaveOut('properties', '"properties" is ignored, since it does not map names to schemas');
  return schema;
}
