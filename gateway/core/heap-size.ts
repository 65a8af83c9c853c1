import { ExactNumber } from './exact-number.ts';
import type { Data } from './json.ts';

// What V8 spends on a 64-bit machine, in bytes, rounded up.
const SLOT = 8;
const BOXED_NUMBER = 16;
const STRING_HEADER = 24;
const CONTAINER = 56;
/** The extra bytes for each key of an object with many keys, which V8 stores as a hash table. */
const TABLE_ENTRY = 72;
const MOST_KEYS_WITHOUT_TABLE = 127;

/** The largest ratio of a parsed value's heap size to its JSON text. A list of empty lists comes nearest. */
export const WORST_GROWTH = 32;
/** The most heap that an ordinary API's records take when parsed, as a multiple of their JSON text. */
export const USUAL_GROWTH = 6;

/** Estimates the bytes of heap that a parsed value takes. */
export function heapSizeOf(value: Data | undefined): number {
  // One character past Latin-1 makes a string take two bytes for each.
  if (typeof value === 'string') return STRING_HEADER + 2 * value.length;
  if (typeof value === 'number') return (value | 0) === value ? 0 : BOXED_NUMBER;
  if (typeof value !== 'object' || value === null) return 0;
  if (value instanceof ExactNumber) return CONTAINER + heapSizeOf(value.toString());

  let size = CONTAINER;
  if (Array.isArray(value)) {
    for (const item of value) size += SLOT + heapSizeOf(item);
    return size;
  }
  let keys = 0;
  for (const key in value) {
    keys++;
    size += SLOT + heapSizeOf(value[key]);
  }
  return keys > MOST_KEYS_WITHOUT_TABLE ? size + keys * TABLE_ENTRY : size;
}
