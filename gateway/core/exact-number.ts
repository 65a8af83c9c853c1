import { randomUUID } from 'node:crypto';
import type { Data } from './json.ts';

/**
 * Marks an exact number in JSON text while that is parsed or written. It never leaves the process, so data
 * cannot forge it.
 */
export const NUMBER_MARKER = `exact-${randomUUID()}`;
const WRITTEN_MARKER = new RegExp(`"${NUMBER_MARKER}([^"]*)"`, 'g');

const BRAND = Symbol.for('postern.ExactNumber');

let markersWritten: number | undefined;

/** A JSON number that a double cannot hold, kept as it was written. Arithmetic sees the nearest double. */
export class ExactNumber {
  readonly #digits: string;
  /** The nearest double, cached because there may be millions of digits to read. */
  #double: number | undefined;

  constructor(digits: string) {
    this.#digits = digits;
  }

  /** Marks an exact number for another copy of this module, whose `instanceof` would miss it. */
  get [BRAND](): true {
    return true;
  }

  valueOf(): number {
    this.#double ??= Number(this.#digits);
    return this.#double;
  }

  toString(): string {
    return this.#digits;
  }

  toJSON(): string | number {
    if (markersWritten === undefined) return this.valueOf();
    markersWritten++;
    return NUMBER_MARKER + this.#digits;
  }
}

/** Like `JSON.stringify`, but writes every digit of an exact number. Undefined becomes `null`. */
export function stringifyJson(
  value: unknown,
  replacer?: (key: string, value: unknown) => unknown,
  indent?: number,
): string {
  markersWritten = 0;
  try {
    const text = JSON.stringify(value ?? null, replacer, indent);
    return markersWritten > 0 ? text.replace(WRITTEN_MARKER, '$1') : text;
  } finally {
    markersWritten = undefined;
  }
}

/**
 * Resets the state of a `stringifyJson` that a timeout interrupted, so that no marker gets into other JSON.
 */
export function abandonJson(): void {
  markersWritten = undefined;
}

const PARTS = /^(-?)(\d*)\.?(\d*)(?:e([+-]?\d+))?$/i;
/** The smallest number that JavaScript prints with an exponent, which would change how an id is spelled. */
const PRINTED_WITH_EXPONENT = 1e21;

/** One spelling for each value, so that `1.50e1` and `15` compare equal. */
export function canonicalNumber(value: number | ExactNumber): string {
  const [matched, sign = '', whole = '', fraction = '', exponent = '0'] = PARTS.exec(String(value)) ?? [];
  if (matched === undefined) return String(value);
  const digits = (whole + fraction).replace(/^0+/, '');
  let end = digits.length;
  while (digits[end - 1] === '0') end--;
  if (end === 0) return '0';
  return `${sign}${digits.slice(0, end)}e${Number(exponent) - fraction.length + digits.length - end}`;
}

/** Reads a JSON number: a double where that keeps its value, and otherwise its digits. */
export function readNumber(digits: string): number | ExactNumber {
  const value = Number(digits);
  if (String(value) === digits) return value;
  const exact = new ExactNumber(digits);
  const isLongInteger = Math.abs(value) >= PRINTED_WITH_EXPONENT && /^-?\d+$/.test(digits);
  return !isLongInteger && canonicalNumber(value) === canonicalNumber(exact) ? value : exact;
}

/** Compares two numbers by all their digits, giving a negative, zero or positive result. */
export function compareNumbers(left: number | ExactNumber, right: number | ExactNumber): number {
  if (typeof left === 'number' && typeof right === 'number') return left === right ? 0 : left - right;
  if (Number(left) !== Number(right)) return Number(left) - Number(right);
  const [a, b] = [magnitudeOf(left), magnitudeOf(right)];
  if (a.sign !== b.sign) return a.sign - b.sign;
  if (a.scale !== b.scale) return a.sign * (a.scale - b.scale);
  if (a.digits === b.digits) return 0;
  return a.digits < b.digits ? -a.sign : a.sign;
}

function magnitudeOf(value: number | ExactNumber): { sign: number; scale: number; digits: string } {
  const [signed = '', exponent = '0'] = canonicalNumber(value).split('e');
  const digits = signed.replace('-', '');
  const sign = signed.startsWith('-') ? -1 : 1;
  return {
    sign: digits === '0' ? 0 : sign,
    scale: digits.length + Number(exponent),
    digits,
  };
}

/**
 * Replaces each exact number in `value` with the nearest double, for code that knows only doubles. Parts with
 * no exact number are not copied. `onList` is called for each list that is copied.
 */
export function rounded(value: Data, onList?: (copy: Data[], original: Data[]) => void): Data {
  if (typeof value !== 'object' || value === null) return value;
  // Not `instanceof`: in Next, a route handler's bundle calls this on values that the gateway's bundle has
  // parsed.
  if (BRAND in value) return Number(value);
  const parts: Data[] = Object.values(value);
  const copies = parts.map((part) => rounded(part, onList));
  if (copies.every((copy, at) => copy === parts[at])) return value;
  if (!Array.isArray(value))
    return Object.fromEntries(Object.keys(value).map((key, at) => [key, copies[at] ?? null]));
  onList?.(copies, value);
  return copies;
}
