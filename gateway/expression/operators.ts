import { compareNumbers } from '../core/exact-number.ts';
import { equalityKey, isEqual, isSame } from './equality.ts';
import { ExpressionError, placed } from './errors.ts';
import type { Compile, Evaluate } from './frame.ts';
import { LONGEST_LIST, Memo, spend } from './run.ts';
import type { NodeOf } from './syntax.ts';
import { textOf } from './text.ts';
import { isList, isNumber, isTrue, type List, sequence, settle, toDouble, type Value } from './values.ts';

type Operator = (left: Value, right: Value) => Value;

/** Below this many items, a search is quicker than an index. */
export const WORTH_INDEXING = 32;

function arithmetic(calculate: (left: number, right: number) => number): Operator {
  return (left, right) => {
    if (typeof left === 'number' && typeof right === 'number' && Number.isFinite(left + right))
      return calculate(left, right);
    const first = toDouble(left);
    if (first === undefined && left !== undefined) throw new ExpressionError('T2001');
    const second = toDouble(right);
    if (second === undefined && right !== undefined) throw new ExpressionError('T2002');
    return first === undefined || second === undefined ? undefined : calculate(first, second);
  };
}

export const isOrdered = (value: Value): boolean => typeof value === 'string' || isNumber(value);

/** Negative, zero or positive; nothing unless both are numbers or both are text. */
export function order(left: Value, right: Value): number | undefined {
  if (typeof left === 'string' && typeof right === 'string') return left < right ? -1 : Number(left > right);
  return isNumber(left) && isNumber(right) ? compareNumbers(left, right) : undefined;
}

function comparison(holds: (difference: number) => boolean): Operator {
  return (left, right) => {
    const difference = order(left, right);
    if (difference !== undefined) return holds(difference);
    if ([left, right].some((side) => side !== undefined && !isOrdered(side)))
      throw new ExpressionError('T2010');
    if (left === undefined || right === undefined) return undefined;
    throw new ExpressionError('T2009');
  };
}

function range(left: Value, right: Value): Value {
  const isBound = (side: Value) => side === undefined || (isNumber(side) && Number.isInteger(Number(side)));
  if (!isBound(left)) throw new ExpressionError('T2003');
  if (!isBound(right)) throw new ExpressionError('T2004');
  const first = Number(left);
  const length = Number(right) - first + 1;
  if (!(length > 0)) return undefined;
  if (length > LONGEST_LIST) throw new ExpressionError('D2014');
  spend(length);
  const items: List = new Array(length);
  for (let at = 0; at < length; at++) items[at] = first + at;
  return settle(sequence(items));
}

const members = new Memo<Set<string>>();

function isIn(item: Value, list: Value): boolean {
  if (item === undefined) return false;
  if (!isList(list)) return isSame(item, list);
  if (list.length >= WORTH_INDEXING && isOrdered(item)) {
    const known = members.fromSecondUse(list, () => new Set(list.filter(isOrdered).map(equalityKey)));
    if (known) return known.has(equalityKey(item));
  }
  spend(list.length);
  return list.some((member) => isSame(item, member));
}

function concatenate(left: Value, right: Value): string {
  const text = textOf(left) + textOf(right);
  spend(text.length >> 10);
  return text;
}

const OPERATORS: Record<string, Operator> = {
  '+': arithmetic((left, right) => left + right),
  '-': arithmetic((left, right) => left - right),
  '*': arithmetic((left, right) => left * right),
  '/': arithmetic((left, right) => left / right),
  '%': arithmetic((left, right) => left % right),
  '=': (left, right) => left !== undefined && right !== undefined && isEqual(left, right),
  '!=': (left, right) => left !== undefined && right !== undefined && !isEqual(left, right),
  '<': comparison((difference) => difference < 0),
  '<=': comparison((difference) => difference <= 0),
  '>': comparison((difference) => difference > 0),
  '>=': comparison((difference) => difference >= 0),
  '&': concatenate,
  '..': range,
  in: isIn,
};

export function compileBinary(node: NodeOf<'binary'>, compile: Compile): Evaluate {
  const left = compile(node.lhs);
  const right = compile(node.rhs);
  if (node.value === 'and')
    return (input, frame) => isTrue(left(input, frame)) && isTrue(right(input, frame));
  if (node.value === 'or') return (input, frame) => isTrue(left(input, frame)) || isTrue(right(input, frame));
  const operate = OPERATORS[node.value];
  if (!operate) throw new Error(`the operator ${node.value} is not supported`);
  return (input, frame) => {
    try {
      return operate(left(input, frame), right(input, frame));
    } catch (error) {
      throw placed(error, node.position);
    }
  };
}

export function negate(value: Value, position: number | undefined): Value {
  const number = toDouble(value);
  if (number === undefined && value !== undefined) throw new ExpressionError('D1002', position);
  return number === undefined ? undefined : -number;
}
