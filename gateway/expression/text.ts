import { ExactNumber } from '../core/exact-number.ts';
import { TextBuilder } from './characters.ts';
import { ExpressionError } from './errors.ts';
import { JsonWriter } from './json-writer.ts';
import type { Run } from './run.ts';
import { Procedure, toDouble, unwrapped, type Value } from './values.ts';

/** Rounds a fraction to 15 digits, as JSONata does, which hides the error of binary arithmetic. */
function roundForDisplay(number: number): number {
  return Number.isInteger(number) ? number : Number(number.toPrecision(15));
}

/** A value as `$string` and `&` write it. Undefined becomes the empty string. */
export function textOf(value: Value, run: Run, pretty = false): string {
  if (typeof value === 'string') return value;
  if (typeof value === 'number') {
    if (!Number.isFinite(value)) throw new ExpressionError('D3001');
    return String(roundForDisplay(value));
  }
  if (value === undefined || value instanceof Procedure) return '';
  if (value instanceof ExactNumber) return String(value);
  return jsonTextOf(unwrapped(value), run, pretty);
}

function jsonTextOf(value: Value, run: Run, pretty: boolean): string {
  const replacer = (_: string, part: unknown): unknown => {
    run.spend(1);
    return typeof part === 'number' ? roundForDisplay(toDouble(part) ?? part) : part;
  };
  const json = new TextBuilder(run);
  new JsonWriter(run, { replacer, indent: pretty ? 2 : 0 }, (piece) => json.add(piece)).write(value);
  return json.text;
}

/** The `&` operator. V8 does not copy the strings until the result is read, so the run is charged then. */
export function concatenate(left: Value, right: Value, run: Run): string {
  const first = textOf(left, run);
  const second = textOf(right, run);
  run.checkSize(first.length + second.length);
  return first + second;
}
