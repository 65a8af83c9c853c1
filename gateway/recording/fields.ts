import { isMapping } from '../core/json.ts';

const MOST_VALUES = 50_000;

/** Every value within `root` with the name that it stands under, the shallowest first. An item has its list's name. */
export function fieldsIn(root: unknown): { fields: [name: string, value: unknown][]; isComplete: boolean } {
  const fields: [string, unknown][] = [['', root]];
  // The loop also reaches the fields that it adds.
  for (const [name, value] of fields) {
    if (!Array.isArray(value) && !isMapping(value)) continue;
    for (const [key, inner] of Array.isArray(value) ? value.entries() : Object.entries(value)) {
      if (fields.length === MOST_VALUES) return { fields, isComplete: false };
      fields.push([typeof key === 'string' ? key : name, inner]);
    }
  }
  return { fields, isComplete: true };
}
