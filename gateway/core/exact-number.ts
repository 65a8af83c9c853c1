/** A JSON number that a double cannot hold, kept as it was written. Arithmetic sees the nearest double. */
export class ExactNumber {
  readonly digits: string;

  constructor(digits: string) {
    this.digits = digits;
  }

  valueOf(): number {
    return Number(this.digits);
  }

  toString(): string {
    return this.digits;
  }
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
