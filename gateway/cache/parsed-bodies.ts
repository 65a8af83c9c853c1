import { heapSizeOf } from '../core/heap-size.ts';
import type { Data } from '../core/json.ts';

/** A cached step's value, which all requests on the node share. */
export interface ParsedBody {
  value: Data;
  heapSize: number;
}

/**
 * Parsed values by body buffer. A value is freed with its entry, and survives when a 304 renews the entry.
 */
const parsedBodies = new WeakMap<Buffer, ParsedBody>();

export function parsedBodyOf(body: Buffer): ParsedBody | undefined {
  return parsedBodies.get(body);
}

/** Makes `value` the shared value of `body`, unless both would take more than `maxBytes`. */
export function keepParsedBody(body: Buffer, value: Data, maxBytes: number): ParsedBody {
  const parsed = { value, heapSize: heapSizeOf(value) };
  // All empty replies share one buffer, whatever their status or step, so it cannot serve as a key.
  if (body.length > 0 && body.length + parsed.heapSize <= maxBytes) {
    freezeObjects(value);
    parsedBodies.set(body, parsed);
  }
  return parsed;
}

/**
 * Lists are left unfrozen, since V8 reads a frozen list three to four times slower. Only expressions and
 * templates are given the value, and they copy a list before they change it; shared-steps.test.ts checks that.
 */
function freezeObjects(value: Data | undefined): void {
  if (typeof value !== 'object' || value === null) return;
  if (Array.isArray(value)) for (const item of value) freezeObjects(item);
  else for (const field of Object.values(Object.freeze(value))) freezeObjects(field);
}
