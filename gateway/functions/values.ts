import { Readable } from 'node:stream';
import { canonicalNumber, ExactNumber, stringifyJson } from '../core/exact-number.ts';
import type { Data } from '../core/json.ts';
import { holdsExactNumbers } from '../core/parse-json.ts';
import type { JsonValue } from '../public/functions.ts';

/** Making a `bigint` takes more than linear time, and `1e999999999` is a short text. */
const MAX_BIGINT_DIGITS = 4096;

/** The tags of values that hold bytes or a sequence. `JSON.stringify` would write each as `{}`. */
const UNWRITABLE_TAGS = ['Blob', 'File', 'ArrayBuffer', 'ReadableStream', 'Generator', 'AsyncGenerator'];

/** A copy that a function may change, with a `bigint` for each whole number that a double cannot hold. */
export function deepCopy(value: Data): JsonValue {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(deepCopy);
  if (value instanceof ExactNumber) return numberOf(value);
  // A spread keeps a field named `__proto__` as a field, and assigning to it then does too.
  const copy: Record<string, unknown> = { ...value };
  for (const key in value) {
    const field = value[key];
    if (typeof field === 'object' && field !== null) copy[key] = deepCopy(field);
  }
  // Each field that was not a scalar has been replaced by its copy.
  return copy as Record<string, JsonValue>;
}

/** Converts a value from `parseJson` that nothing else will read. It is copied only if it has exact numbers. */
export function withBigints(value: Data): unknown {
  return holdsExactNumbers(value) ? deepCopy(value) : value;
}

function numberOf(exact: ExactNumber): number | bigint {
  const [digits = '', exponent = '0'] = canonicalNumber(exact).split('e');
  const zeros = Number(exponent);
  const isWhole = zeros >= 0 && digits.length + zeros <= MAX_BIGINT_DIGITS;
  return isWhole ? BigInt(digits + '0'.repeat(zeros)) : exact.valueOf();
}

/** `JSON.stringify` that writes a `bigint` with all its digits. Undefined becomes `null`. */
export function writeValue(value: unknown): string {
  const kind = unwritableKind(value);
  if (kind) throw new TypeError(`This ${kind} is not JSON. A route's function can send bytes in a Response.`);
  try {
    return stringifyJson(value);
  } catch {
    // A replacer makes every value several times slower, so it is used only after a failure, which a `bigint` causes.
    return stringifyJson(value, withDigits);
  }
}

function unwritableKind(value: unknown): string | undefined {
  if (typeof value === 'function' || typeof value === 'symbol') return typeof value;
  if (value instanceof Readable) return 'stream';
  const tag = tagOf(value);
  return tag !== undefined && UNWRITABLE_TAGS.includes(tag) ? tag : undefined;
}

function withDigits(_: string, value: unknown): unknown {
  return typeof value === 'bigint' ? new ExactNumber(String(value)).toJSON() : value;
}

/** Checks the tag and not the class, since a host or a library may bring a `Response` class of its own. */
export function isResponse(value: unknown): value is Response {
  return tagOf(value) === 'Response';
}

function tagOf(value: unknown): string | undefined {
  return typeof value === 'object' && value !== null ? Reflect.get(value, Symbol.toStringTag) : undefined;
}
