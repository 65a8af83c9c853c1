import { canonicalNumber, compareNumbers, ExactNumber } from '../core/exact-number.ts';
import { TextBuilder } from './characters.ts';
import { type Run, UNLIMITED } from './run.ts';
import { isFields, isList, isNumber, namesOf, type Value } from './values.ts';

/**
 * Charges the run for comparing a value. Comparing text or exact numbers takes time in proportion to their
 * length.
 */
function willCompare(value: Value, run: Run): void {
  if (typeof value === 'string') run.willRead(value);
  else if (value instanceof ExactNumber) run.willRead(String(value));
}

export const isOrdered = (value: Value): boolean => typeof value === 'string' || isNumber(value);

/**
 * Compares two numbers or two strings, giving a negative, zero or positive result. Undefined for other types.
 */
export function order(left: Value, right: Value, run: Run): number | undefined {
  if (typeof left === 'number' && typeof right === 'number') return compareNumbers(left, right);
  willCompare(left, run);
  willCompare(right, run);
  if (typeof left === 'string' && typeof right === 'string') {
    if (left < right) return -1;
    return left > right ? 1 : 0;
  }
  return isNumber(left) && isNumber(right) ? compareNumbers(left, right) : undefined;
}

/** Whether two values are identical, as `in` tests it. Numbers are compared by all their digits. */
export function isSame(left: Value, right: Value, run: Run): boolean {
  if (typeof left === 'string') {
    if (typeof right === 'string' && left.length === right.length) run.willRead(left);
    return left === right;
  }
  if (left === right) return true;
  if (!(left instanceof ExactNumber || right instanceof ExactNumber)) return false;
  willCompare(left, run);
  willCompare(right, run);
  return isNumber(left) && isNumber(right) && canonicalNumber(left) === canonicalNumber(right);
}

export function isEqual(left: Value, right: Value, run: Run): boolean {
  if (typeof left !== 'object' || left === right) return isSame(left, right, run);
  if (isList(left)) {
    if (!isList(right) || left.length !== right.length) return false;
    run.spend(left.length);
    return left.every((item, at) => isEqual(item, right[at], run));
  }
  if (!isFields(left) || !isFields(right)) return isSame(left, right, run);
  const names = namesOf(left, run);
  if (names.length !== namesOf(right, run).length) return false;
  return names.every((name) => Object.hasOwn(right, name) && isEqual(left[name], right[name], run));
}

/** A string that is the same for two values exactly when they are equal. */
export function equalityKey(value: Value, run = UNLIMITED): string {
  if (!isList(value) && !isFields(value)) return scalarKey(value, run);
  const key = new TextBuilder(run);
  addKey(value, key, run);
  return key.text;
}

function addKey(value: Value, key: TextBuilder, run: Run): void {
  if (isList(value)) {
    key.add('[');
    for (const item of value) addKey(item, key, run);
    key.add(']');
  } else if (isFields(value)) {
    key.add('{');
    for (const name of namesOf(value, run).sort((left, right) => order(left, right, run) ?? 0)) {
      addKey(name, key, run);
      addKey(value[name], key, run);
    }
    key.add('}');
  } else {
    key.add(`${scalarKey(value, run)},`);
  }
}

function scalarKey(value: Value, run: Run): string {
  run.spend(1);
  willCompare(value, run);
  // The length prefix makes the key unambiguous, so the text needs no escaping.
  if (typeof value === 'string') return `${value.length}"${value}`;
  if (!isNumber(value)) return JSON.stringify(value) ?? 'nothing';
  const double = Number(value);
  const isDouble = typeof value === 'number' || canonicalNumber(value) === canonicalNumber(double);
  return isDouble ? String(double) : `#${canonicalNumber(value)}`;
}
