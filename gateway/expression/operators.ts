import { equalityKey, isEqual, isOrdered, isSame, order } from './equality.ts';
import { ExpressionError, withPosition } from './errors.ts';
import type { Compile, Evaluate } from './frame.ts';
import { Memo, WORTH_INDEXING } from './memo.ts';
import { LONGEST_LIST, type Run } from './run.ts';
import type { NodeOf } from './syntax.ts';
import { concatenate } from './text.ts';
import { isList, isNumber, isTrue, type List, toDouble, type Value } from './values.ts';

type Operator = (left: Value, right: Value, run: Run) => Value;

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

function comparison(holds: (difference: number) => boolean): Operator {
  return (left, right, run) => {
    const difference = order(left, right, run);
    if (difference !== undefined) return holds(difference);
    if ([left, right].some((side) => side !== undefined && !isOrdered(side)))
      throw new ExpressionError('T2010');
    if (left === undefined || right === undefined) return undefined;
    throw new ExpressionError('T2009');
  };
}

function range(left: Value, right: Value, run: Run): Value {
  const isBound = (side: Value) => side === undefined || (isNumber(side) && Number.isInteger(Number(side)));
  if (!isBound(left)) throw new ExpressionError('T2003');
  if (!isBound(right)) throw new ExpressionError('T2004');
  const first = Number(left);
  const length = Number(right) - first + 1;
  if (!(length > 0)) return undefined;
  if (length > LONGEST_LIST) throw new ExpressionError('D2014');
  run.willMakeList(length);
  const items: List = new Array(length);
  for (let at = 0; at < length; at++) items[at] = first + at;
  return items;
}

const members = new Memo<Set<string>>();

function isIn(item: Value, list: Value, run: Run): boolean {
  if (item === undefined) return false;
  if (!isList(list)) return isSame(item, list, run);
  if (list.length >= WORTH_INDEXING && isOrdered(item)) {
    const known = members.fromSecondUse(run, list, () => keysOf(list, run));
    if (known) return known.has(equalityKey(item, run));
  }
  run.spend(list.length);
  return list.some((member) => isSame(item, member, run));
}

function keysOf(list: List, run: Run): Set<string> {
  const keys = new Set<string>();
  run.spend(list.length);
  for (const member of list) if (isOrdered(member)) keys.add(equalityKey(member, run));
  return keys;
}

export const OPERATORS: Record<string, Operator> = {
  '+': arithmetic((left, right) => left + right),
  '-': arithmetic((left, right) => left - right),
  '*': arithmetic((left, right) => left * right),
  '/': arithmetic((left, right) => left / right),
  '%': arithmetic((left, right) => left % right),
  '=': (left, right, run) => left !== undefined && right !== undefined && isEqual(left, right, run),
  '!=': (left, right, run) => left !== undefined && right !== undefined && !isEqual(left, right, run),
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
    return (input, frame) => isTrue(left(input, frame), frame.run) && isTrue(right(input, frame), frame.run);
  if (node.value === 'or')
    return (input, frame) => isTrue(left(input, frame), frame.run) || isTrue(right(input, frame), frame.run);
  const operate = OPERATORS[node.value];
  if (!operate) throw new Error(`the operator ${node.value} is not supported`);
  return (input, frame) => {
    try {
      return operate(left(input, frame), right(input, frame), frame.run);
    } catch (error) {
      throw withPosition(error, node.position);
    }
  };
}

export function negate(value: Value, position: number | undefined): Value {
  const number = toDouble(value);
  if (number === undefined && value !== undefined) throw new ExpressionError('D1002', position);
  return number === undefined ? undefined : -number;
}
