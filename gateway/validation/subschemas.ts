import { isMapping, type Json, type JsonSchema } from '../core/json.ts';

export const HOLDS_SCHEMAS =
  /^(items|prefixItems|contains|additionalProperties|propertyNames|unevaluated\w+|not|if|then|else|(all|any|one)Of|contentSchema)$/;
export const HOLDS_NAMED_SCHEMAS = /^(properties|patternProperties|dependentSchemas|\$defs|definitions)$/;

/** A copy of a schema, with `change` applied to each schema directly inside it. */
export function withSubschemas(schema: JsonSchema, change: (inner: Json) => Json): JsonSchema {
  const entries = Object.entries(schema).map(([keyword, value]) => {
    if (HOLDS_SCHEMAS.test(keyword))
      return [keyword, Array.isArray(value) ? value.map(change) : change(value)];
    if (!HOLDS_NAMED_SCHEMAS.test(keyword) || !isMapping(value)) return [keyword, value];
    return [keyword, Object.fromEntries(Object.entries(value).map(([name, inner]) => [name, change(inner)]))];
  });
  return Object.fromEntries(entries);
}
