import type { ErrorObject } from 'ajv/dist/2020.js';
import type { FieldError } from '../core/errors.ts';
import { type Data, type JsonSchema, pointerSteps } from '../core/json.ts';
import { forValidation } from './keywords.ts';
import { compileSchema, describeFault } from './schemas.ts';

const MAX_FAULTS = 50;
// The largest body for which every error is listed. That takes memory, so a larger body reports only its
// first.
const LIST_ALL_UP_TO = 64 * 1024;

/** Makes a validator for a JSON body of `size` bytes, which returns one error for each bad field. */
export function bodyChecker(schema: JsonSchema): (body: Data, size: number) => FieldError[] {
  const quick = compileSchema(schema, { allErrors: false });
  return (exact, size) => {
    const body = forValidation(exact);
    if (quick(body)) return [];
    const validate = size > LIST_ALL_UP_TO ? quick : compileSchema(schema, { allErrors: true });
    validate(body);
    const faults = new Map<string, FieldError>();
    for (const error of validate.errors ?? []) {
      const field = fieldOf(error);
      if (!faults.has(field)) faults.set(field, { in: 'body', field, message: describeFault(error) });
      if (faults.size === MAX_FAULTS) break;
    }
    return [...faults.values()];
  };
}

function fieldOf({ instancePath, params }: ErrorObject): string {
  const path = pointerSteps(instancePath);
  const property = params.missingProperty ?? params.additionalProperty ?? params.unevaluatedProperty;
  return [...path, ...(property === undefined ? [] : [property])].join('.').slice(0, 200);
}
