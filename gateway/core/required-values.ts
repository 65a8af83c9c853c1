import { GatewayError } from './errors.ts';
import { type Data, isMapping } from './json.ts';
import { isFromRequest, nameOf, type Placeholder, resolve, type Scope } from './template.ts';

/** Throws for the first of these placeholders whose value is missing or empty. */
export function requireValues(placeholders: Placeholder[], scope: Scope): void {
  for (const placeholder of placeholders) {
    if (isEmpty(resolve(placeholder, scope))) throw missingValue(placeholder);
  }
}

/**
 * Throws unless each item of a `forEach` has the values that these placeholders read from it. The error
 * blames the source of the list: the caller, or an earlier step.
 */
export function requireOfItems(placeholders: Placeholder[], list: Placeholder, items: Data[]): void {
  for (const placeholder of placeholders.filter(({ scope }) => scope === 'item')) {
    const index = items.findIndex((item) => isEmpty(resolve(placeholder, { item })));
    if (index < 0) continue;
    const path = [...list.path, String(index), ...placeholder.path];
    throw missingValue(isFromRequest(list) ? { ...placeholder, scope: list.scope, path } : placeholder);
  }
}

/** Whether a required value is missing. Zero and false are not, but a list of only empty items is. */
function isEmpty(value: Data | undefined): boolean {
  if (Array.isArray(value)) return value.every(isEmpty);
  if (isMapping(value)) return Object.keys(value).length === 0;
  return value === undefined || value === null || value === '';
}

/** The error for a missing required value. Its status depends on who should have supplied the value. */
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
