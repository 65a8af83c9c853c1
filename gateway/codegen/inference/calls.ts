import { readParameters } from '../../expression/signature.ts';
import { isUnmodified, type Node, type NodeOf } from '../../expression/syntax.ts';
import { type Context, Scope, typeOf } from './context.ts';
import { inferCondition } from './narrowing.ts';
import {
  ANYTHING,
  type FunctionType,
  has,
  mapType,
  NEVER,
  NOTHING,
  NULL,
  type Type,
  union,
  without,
} from './type.ts';
import { settle } from './values.ts';

export const functionOf = (arity: number, call: FunctionType['call']): Type => [
  { kind: 'function', arity, call },
];

/**
 * The type of a call's result, before `settle`. Calling a value that is not a function is an error, and has
 * no type.
 */
export function callResult(callee: Type, args: Type[], context: Type): Type {
  return mapType(callee, (one) => {
    if (one.kind === 'function') return one.call(args, context);
    return one.kind === 'anything' ? ANYTHING : NEVER;
  });
}

export function inferCall(node: NodeOf<'function'>, context: Context, contextType = context.input): Type {
  const args = node.arguments.map((argument) => typeOf(argument, context));
  return callResult(typeOf(node.procedure, context), args, contextType);
}

/** Infers a partial application such as `$f(?, 1)`, which is a function of the arguments written as `?`. */
export function inferPartial(node: NodeOf<'partial'>, context: Context): Type {
  const fixed = node.arguments.map((argument) =>
    argument.type === 'operator' ? undefined : typeOf(argument, context),
  );
  const callee = typeOf(node.procedure, context);
  return functionOf(fixed.filter((type) => !type).length, (args, contextType) => {
    const open = [...args];
    return callResult(
      callee,
      fixed.map((type) => type ?? open.shift() ?? NOTHING),
      contextType,
    );
  });
}

/**
 * Infers `~>`, which either calls the right side with the left as its first argument, or composes two
 * functions.
 */
export function inferChain({ lhs, rhs, position }: NodeOf<'apply'>, context: Context): Type {
  if (rhs.type === 'function') return inferCall({ ...rhs, arguments: [lhs, ...rhs.arguments] }, context);
  const left = typeOf(lhs, context);
  const second = typeOf(rhs, context);
  if (has(left, 'anything')) return ANYTHING;
  const values = without(left, 'function');
  const composed = functionOf(1, ([first = NOTHING], contextType) =>
    callResult(second, [settle(callResult(left, [first], NULL), false, position)], contextType),
  );
  return union(
    values.length > 0 ? callResult(second, [values], NULL) : NEVER,
    has(left, 'function') ? composed : NEVER,
  );
}

/**
 * Infers a lambda. Its body is inferred again for each call, from that call's arguments. Recursion is not
 * followed.
 */
export function inferLambda(node: NodeOf<'lambda'>, context: Context): Type {
  const { calling } = context.inference;
  const parameters = node.signature ? readParameters(node.signature.definition) : [];
  const movesArguments = parameters.some(({ type, marks }) => type === 'a' || marks !== '');
  return functionOf(node.arguments.length, (args) => {
    if (calling.has(node)) return ANYTHING;
    const scope = new Scope(context.scope);
    for (const [at, { value }] of node.arguments.entries())
      scope.bind(value, movesArguments ? ANYTHING : (args[at] ?? NOTHING));
    calling.add(node);
    const result = inferTail(node.body, { ...context, scope });
    calling.delete(node);
    return result;
  });
}

/** Infers a function's body. The engine makes a tail call from the caller, so its result is not settled here. */
function inferTail(node: Node, context: Context): Type {
  if (!isUnmodified(node)) return typeOf(node, context);
  if (node.type === 'block') return inferBlock(node, context, inferTail);
  if (node.type === 'condition') return inferCondition(node, context, inferTail);
  const call = node.type === 'lambda' && node.thunk ? node.body : undefined;
  return call?.type === 'function' && isUnmodified(call)
    ? inferCall(call, context, ANYTHING)
    : typeOf(node, context);
}

export function inferBlock({ expressions }: NodeOf<'block'>, outer: Context, inferLast = typeOf): Type {
  const context = { ...outer, scope: new Scope(outer.scope) };
  for (const part of expressions.slice(0, -1)) typeOf(part, context);
  const last = expressions.at(-1);
  return last ? inferLast(last, context) : NOTHING;
}
