import type { ValidateFunction } from 'ajv/dist/2020.js';
import { isMapping, type Json, type JsonSchema } from '../core/json.ts';
import { createAjv } from './keywords.ts';

const KEYWORDS = [
  ...['enum', 'const', 'minimum', 'maximum', 'exclusiveMinimum', 'exclusiveMaximum', 'multipleOf'],
  ...['minLength', 'maxLength', 'pattern', 'format', 'minItems', 'maxItems', 'uniqueItems'],
];

let validator: ValidateFunction | undefined;

/**
 * Compiles one validator that reads its rules from the data. Compiling one for each of thousands of routes is
 * slow.
 */
function compile(): ValidateFunction {
  const value = Object.fromEntries(KEYWORDS.map((keyword) => [keyword, { $data: `1/schema/${keyword}` }]));
  return createAjv({ $data: true, meta: false }).compile({ properties: { value } });
}

/** The reason why a value of the right type fails a parameter's schema, or undefined if it passes. */
export function misfit(value: Json, schema: JsonSchema): string | undefined {
  validator ??= compile();
  if (!validator({ value, schema })) return validator.errors?.[0]?.message;
  const { items } = schema;
  return Array.isArray(value) && isMapping(items)
    ? value.map((item) => misfit(item, items)).find(Boolean)
    : undefined;
}
