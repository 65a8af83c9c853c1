import { GatewayError } from './errors.ts';
import { type Data, isMapping } from './json.ts';
import { isFromRequest, nameOf, type Placeholder, resolve, type Scope } from './template.ts';

/** Throws for the first of these placeholders whose value is missing or empty. */
export function requireValues(placeholders: Placeholder[], scope: Scope): void {
  for (const placeholder of placeholders) {
    if (isEmpty(resolve(placeholder, scope))) throw missingValue(placeholder);
  }
}

/** Zero and false are values. A list with nothing but empty items is empty. */
function isEmpty(value: Data | undefined): boolean {
  if (Array.isArray(value)) return value.every(isEmpty);
  if (isMapping(value)) return Object.keys(value).length === 0;
  return value === undefined || value === null || value === '';
}

/** The error for a value that a request cannot do without. Its status says who should have given the value. */
export function missingValue(placeholder: Placeholder): GatewayError {
  const name = nameOf(placeholder);
  if (!isFromRequest(placeholder)) {
    const detail = placeholder.detail ?? `An earlier step gave no value for ${name}.`;
    return new GatewayError('upstream_failed', detail);
  }
  const { scope, path, detail = `This route needs a value for ${name}.` } = placeholder;
  if (scope === 'user') return new GatewayError('forbidden', detail);
  const errors = [{ in: scope, field: path.join('.'), message: 'is required' }];
  return new GatewayError('invalid_request', detail, { errors });
}
