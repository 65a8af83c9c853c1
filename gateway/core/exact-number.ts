import { randomUUID } from 'node:crypto';
import type { Data } from './json.ts';

/** Stands for an exact number in JSON text for a moment. It never leaves the process, so no data can forge it. */
export const STAND_IN = `exact-${randomUUID()}`;
const WRITTEN_STAND_IN = new RegExp(`"${STAND_IN}([^"]*)"`, 'g');

const BRAND = Symbol.for('postern.ExactNumber');

let standInsWritten: number | undefined;

/** A JSON number that a double cannot hold, kept as it was written. Arithmetic sees the nearest double. */
export class ExactNumber {
  readonly #digits: string;
  /** Kept, since there may be millions of digits to read. */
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
    if (standInsWritten === undefined) return this.valueOf();
    standInsWritten++;
    return STAND_IN + this.#digits;
  }
}

/** `JSON.stringify` that writes every digit of an exact number. Nothing is `null`. */
export function stringifyJson(
  value: unknown,
  replacer?: (key: string, value: unknown) => unknown,
  indent?: number,
): string {
  standInsWritten = 0;
  try {
    const text = JSON.stringify(value ?? null, replacer, indent);
    return standInsWritten > 0 ? text.replace(WRITTEN_STAND_IN, '$1') : text;
  } finally {
    standInsWritten = undefined;
  }
}

/** Ends a `stringifyJson` that was cut off from outside, so that no stand-in gets into other JSON. */
export function abandonJson(): void {
  standInsWritten = undefined;
}

const PARTS = /^(-?)(\d*)\.?(\d*)(?:e([+-]?\d+))?$/i;
/** From here on JavaScript prints an exponent, which would change an id's spelling. */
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

/** Negative, zero or positive, by all the digits. */
export function compareNumbers(left: number | ExactNumber, right: number | ExactNumber): number {
  if (typeof left === 'number' && typeof right === 'number') return left === right ? 0 : left - right;
  if (Number(left) !== Number(right)) return Number(left) - Number(right);
  const [a, b] = [magnitudeOf(left), magnitudeOf(right)];
  if (a.sign !== b.sign) return a.sign - b.sign;
  return a.sign * (a.scale - b.scale || (a.digits < b.digits ? -1 : Number(a.digits > b.digits)));
}

function magnitudeOf(value: number | ExactNumber): { sign: number; scale: number; digits: string } {
  const [signed = '', exponent = '0'] = canonicalNumber(value).split('e');
  const digits = signed.replace('-', '');
  return {
    sign: digits === '0' ? 0 : digits === signed ? 1 : -1,
    scale: digits.length + Number(exponent),
    digits,
  };
}

/**
 * `value` with the nearest double in place of each exact number, for code that knows no others. Parts that hold
 * none are not copied. `onList` is told of each list that is.
 */
export function rounded(value: Data, onList?: (copy: Data[], original: Data[]) => void): Data {
  if (typeof value !== 'object' || value === null) return value;
  // In Next, a route handler's bundle calls this on values that the gateway's bundle has parsed.
  if (BRAND in value) return Number(value);
  const parts: Data[] = Object.values(value);
  const copies = parts.map((part) => rounded(part, onList));
  if (copies.every((copy, at) => copy === parts[at])) return value;
  if (!Array.isArray(value))
    return Object.fromEntries(Object.keys(value).map((key, at) => [key, copies[at] ?? null]));
  onList?.(copies, value);
  return copies;
}
