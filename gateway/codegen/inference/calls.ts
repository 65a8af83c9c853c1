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

/** The result has yet to be settled. To call what is no function is an error, and gives no value. */
export function called(callee: Type, args: Type[], context: Type): Type {
  return mapType(callee, (one) => {
    if (one.kind === 'function') return one.call(args, context);
    return one.kind === 'anything' ? ANYTHING : NEVER;
  });
}

export function inferCall(node: NodeOf<'function'>, context: Context, standIn = context.input): Type {
  const args = node.arguments.map((argument) => typeOf(argument, context));
  return called(typeOf(node.procedure, context), args, standIn);
}

/** `$f(?, 1)`: a function of the arguments that are left open. */
export function inferPartial(node: NodeOf<'partial'>, context: Context): Type {
  const fixed = node.arguments.map((argument) =>
    argument.type === 'operator' ? undefined : typeOf(argument, context),
  );
  const callee = typeOf(node.procedure, context);
  return functionOf(fixed.filter((type) => !type).length, (args, standIn) => {
    const open = [...args];
    return called(
      callee,
      fixed.map((type) => type ?? open.shift() ?? NOTHING),
      standIn,
    );
  });
}

/** `~>`: a call with the left side as its first argument, or two functions made into one. */
export function inferChain({ lhs, rhs, position }: NodeOf<'apply'>, context: Context): Type {
  if (rhs.type === 'function') return inferCall({ ...rhs, arguments: [lhs, ...rhs.arguments] }, context);
  const left = typeOf(lhs, context);
  const second = typeOf(rhs, context);
  if (has(left, 'anything')) return ANYTHING;
  const values = without(left, 'function');
  const composed = functionOf(1, ([first = NOTHING], standIn) =>
    called(second, [settle(called(left, [first], NULL), false, position)], standIn),
  );
  return union(
    values.length > 0 ? called(second, [values], NULL) : NEVER,
    has(left, 'function') ? composed : NEVER,
  );
}

/** A function is inferred anew for each call, from that call's arguments. A call of itself is not followed. */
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

/** A function's last call is made by its caller, so the function does not settle the result. */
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
