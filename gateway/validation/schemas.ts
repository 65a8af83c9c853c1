import type { Ajv2020, ErrorObject, ValidateFunction } from 'ajv/dist/2020.js';
import { fullFormats } from 'ajv-formats/dist/formats.js';
import { LRUCache } from 'lru-cache';
import type { JsonSchema } from '../core/json.ts';
import { remembered } from '../core/remembered.ts';
import { createAjv } from './keywords.ts';
import { compileInPieces } from './pieces.ts';

// Routes repeat the same few schemas, and compiling one takes about a millisecond.
const compiled = new LRUCache<string, ValidateFunction>({ max: 2000 });
const compilers = new Map<boolean, Ajv2020>();

/** Compiles a schema without checking it, since that was done when the routes file was loaded. */
export function compileSchema(schema: JsonSchema, { allErrors }: { allErrors: boolean }): ValidateFunction {
  return remembered(compiled, `${allErrors}${JSON.stringify(schema)}`, () => {
    const ajv = remembered(compilers, allErrors, () => createAjv({ allErrors, ownProperties: true }));
    return compileInPieces(ajv, schema);
  });
}

/** Describes a validation error, as the rest of a sentence that starts with the field's name. */
export function describeFault({ keyword, params, message }: ErrorObject): string {
  if (keyword === 'required') return 'is required';
  if (keyword === 'additionalProperties' || keyword === 'unevaluatedProperties') return 'is not allowed';
  if (keyword === 'enum') return mustBeOneOf(params.allowedValues);
  if (keyword === 'const') return mustBeOneOf([params.allowedValue]);
  return message?.replace('NOT', 'not') ?? 'is not valid';
}

export function mustBeOneOf(values: readonly unknown[]): string {
  const shown = values
    .slice(0, 30)
    .map((value) => (typeof value === 'string' ? value : JSON.stringify(value)));
  return `must be one of ${shown.join(', ')}${values.length > shown.length ? ', …' : ''}`;
}

export const FORMATS = Object.keys(fullFormats);
export function checkPattern(pattern: string): string {
  return new RegExp(pattern, 'u') && pattern;
}
