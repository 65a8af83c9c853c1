import { canonicalNumber, ExactNumber } from '../core/exact-number.ts';
import { spend } from './run.ts';
import { isFields, isList, isNumber, type Value } from './values.ts';

/** Identity, as `in` tests it, with numbers compared by all their digits. */
export function isSame(left: Value, right: Value): boolean {
  if (left === right) return true;
  if (!(left instanceof ExactNumber || right instanceof ExactNumber)) return false;
  return isNumber(left) && isNumber(right) && canonicalNumber(left) === canonicalNumber(right);
}

export function isEqual(left: Value, right: Value): boolean {
  if (left === right) return true;
  if (typeof left !== 'object' && typeof right !== 'object') return false;
  spend(1);
  if (isList(left)) {
    return (
      isList(right) && left.length === right.length && left.every((item, at) => isEqual(item, right[at]))
    );
  }
  if (!isFields(left) || !isFields(right)) return isSame(left, right);
  const names = Object.keys(left);
  spend(names.length);
  return (
    names.length === Object.keys(right).length &&
    names.every((name) => Object.hasOwn(right, name) && isEqual(left[name], right[name]))
  );
}

/** Text that is the same for two values exactly when they are equal. */
export function equalityKey(value: Value): string {
  spend(1);
  if (isNumber(value)) {
    const double = Number(value);
    const isDouble = typeof value === 'number' || canonicalNumber(value) === canonicalNumber(double);
    return isDouble ? String(double) : `#${canonicalNumber(value)}`;
  }
  if (isList(value)) return `[${value.map(equalityKey).join()}]`;
  if (!isFields(value)) return JSON.stringify(value) ?? 'nothing';
  const names = Object.keys(value).sort();
  return `{${names.map((name) => `${JSON.stringify(name)}:${equalityKey(value[name])}`).join()}}`;
}
