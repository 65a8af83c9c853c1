import type { ValidateFunction } from 'ajv/dist/2020.js';
import type { ParameterValue, ParameterValues } from '../core/call.ts';
import type { Parameter } from '../core/config.ts';
import type { FieldError } from '../core/errors.ts';
import { isMapping, isScalar, type JsonSchema, type Scalar } from '../core/json.ts';
import { own } from '../routing/url.ts';
import { compileSchema, describeFault } from './schemas.ts';

/**
 * Makes a reader that returns the declared parameters, typed and with defaults, and adds a fault for each bad
 * one.
 */
export function parameterReader(declared: Record<string, Parameter>, place: 'params' | 'query') {
  const fields = Object.entries(declared).map(([name, { schema, required }]) => ({
    name,
    required,
    fallback: isParameterValue(schema.default) ? schema.default : undefined,
    convert: converter(schema),
    faultIn: checker(schema),
  }));
  return (given: ParameterValues, faults: FieldError[]): ParameterValues => {
    const values: ParameterValues = {};
    for (const { name, required, fallback, convert, faultIn } of fields) {
      const raw = own(given, name);
      if (raw === undefined) {
        if (fallback !== undefined) values[name] = fallback;
        else if (required) faults.push({ in: place, field: name, message: 'is required' });
        continue;
      }
      const value = convert(raw);
      const message = faultIn(value);
      if (message) faults.push({ in: place, field: name, message });
      else values[name] = value;
    }
    return values;
  };
}

export function isParameterValue(value: unknown): value is ParameterValue {
  return isScalar(value) || (Array.isArray(value) && value.every(isScalar));
}

function checker(schema: JsonSchema): (value: ParameterValue) => string | undefined {
  // Compiled on first use, so that a file of thousands of routes loads quickly.
  let validate: ValidateFunction | undefined;
  return (value) => {
    if (Array.isArray(value) && schema.type !== 'array') return 'must be given only once';
    validate ??= compileSchema(schema, { allErrors: false });
    const fault = validate(value) ? undefined : validate.errors?.[0];
    return fault && describeFault(fault);
  };
}

function converter(schema: JsonSchema): (value: ParameterValue) => ParameterValue {
  if (schema.type !== 'array') {
    const convert = scalarConverter(schema);
    return (value) => (Array.isArray(value) ? value : convert(value));
  }
  const convertItem = scalarConverter(isMapping(schema.items) ? schema.items : {});
  return (value) => (Array.isArray(value) ? value : [value]).map(convertItem);
}

const NUMBER = /^-?\d+(?:\.\d+)?(?:e[+-]?\d+)?$/i;

/**
 * Makes a converter from text to a schema's type. Text that does not convert is left for the schema to
 * refuse.
 */
function scalarConverter({ type }: JsonSchema): (value: Scalar) => Scalar {
  if (type === 'boolean')
    return (value) => (value === 'true' || value === 'false' ? value === 'true' : value);
  if (type !== 'integer' && type !== 'number') return String;
  // Refuse an integer past 2^53, which would silently be rounded.
  const exact = type === 'integer' ? Number.isSafeInteger : Number.isFinite;
  return (value) => {
    const number = typeof value === 'string' && NUMBER.test(value) ? Number(value) : value;
    return exact(number) ? number : String(value);
  };
}
