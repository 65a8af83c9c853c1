import { isMapping } from '../core/json.ts';

const MAX_VALUES = 50_000;

/** Lists every value within `root` with its key, breadth first. A list's items take the list's key. */
export function fieldsIn(root: unknown): { fields: [name: string, value: unknown][]; isComplete: boolean } {
  const fields: [string, unknown][] = [['', root]];
  // The loop also reaches the fields that it adds.
  for (const [name, value] of fields) {
    if (!Array.isArray(value) && !isMapping(value)) continue;
    for (const [key, inner] of Array.isArray(value) ? value.entries() : Object.entries(value)) {
      if (fields.length === MAX_VALUES) return { fields, isComplete: false };
      fields.push([typeof key === 'string' ? key : name, inner]);
    }
  }
  return { fields, isComplete: true };
}
