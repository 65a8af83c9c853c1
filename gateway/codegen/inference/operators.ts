import type { NodeOf } from '../../expression/syntax.ts';
import { type Context, typeOf } from './context.ts';
import { narrowed } from './narrowing.ts';
import {
  BOOLEAN,
  INFINITE,
  listOf,
  literal,
  literalsOf,
  mayBeNothing,
  NEVER,
  NOTHING,
  NUMBER,
  optional,
  present,
  STRING,
  type Type,
  union,
} from './type.ts';
import { ANY_COUNT, mayCountAs } from './values.ts';

/** The type of an operation that gives `result`, but gives `nothing` as soon as one of its operands is missing. */
export function unlessMissing(operands: Type[], result: Type): Type {
  const areThere = operands.every((operand) => present(operand).length > 0);
  return union(areThere ? result : NEVER, operands.some(mayBeNothing) ? NOTHING : NEVER);
}

export function inferBinary(node: NodeOf<'binary'>, context: Context): Type {
  const left = typeOf(node.lhs, context);
  if (node.value === 'and' || node.value === 'or') return inferLogic(node, left, context);
  const right = typeOf(node.rhs, context);
  switch (node.value) {
    case '&':
      return STRING;
    case '..':
      return optional([listOf('plain', NUMBER, { ...ANY_COUNT, min: 1 })]);
    case '=':
    case '!=':
    case 'in':
      return [left, right].some((side) => present(side).length === 0) ? literal(false) : BOOLEAN;
    case '+':
    case '-':
    case '*':
      return unlessMissing([left, right], NUMBER);
    case '/':
    case '%': {
      const mayBeZero = literalsOf(present(right))?.includes(0) ?? true;
      return unlessMissing([left, right], mayBeZero ? union(NUMBER, INFINITE) : NUMBER);
    }
    default:
      return unlessMissing([left, right], BOOLEAN);
  }
}

/** Infers `and` and `or`, whose right side runs only if the left has not decided the result. */
function inferLogic({ value, lhs, rhs }: NodeOf<'binary'>, left: Type, context: Context): Type {
  const decisive = value === 'or';
  const goesOn = left.some((one) => mayCountAs(!decisive, one)) && narrowed(context, lhs, !decisive);
  const right = goesOn ? typeOf(rhs, goesOn) : NEVER;
  if (!right.some((one) => mayCountAs(!decisive, one))) return literal(decisive);
  return BOOLEAN;
}
