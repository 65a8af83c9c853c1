import { ExpressionError, withPosition } from './errors.ts';
import type { Compile, Evaluate, Frame } from './frame.ts';
import { builtIn } from './functions/index.ts';
import { compileSignature } from './signature.ts';
import { isUnmodified, type Node, type NodeOf } from './syntax.ts';
import { collapse, Procedure, TailCall, type Value } from './values.ts';

type CallNode = NodeOf<'function' | 'partial'>;

function compileCallee({ type, procedure, position }: CallNode, compile: Compile) {
  const evaluate = compile(procedure);
  const [step] = procedure.type === 'path' ? procedure.steps : [];
  const [lacksDollar, isNoFunction] = type === 'function' ? ['T1005', 'T1006'] : ['T1007', 'T1008'];
  return (input: Value, frame: Frame): Procedure => {
    const callee = evaluate(input, frame);
    if (callee instanceof Procedure) return callee;
    const isMissing = callee === undefined && step?.type === 'name';
    const forgotDollar = isMissing && frame.find(step.value, builtIn(step.value));
    throw new ExpressionError(forgotDollar ? lacksDollar : isNoFunction, position);
  };
}

function compileArguments(nodes: Node[], compile: Compile): (input: Value, frame: Frame) => Value[] {
  const all = nodes.map(compile);
  const [first, second] = all;
  if (first && all.length === 1) return (input, frame) => [first(input, frame)];
  if (first && second && all.length === 2)
    return (input, frame) => [first(input, frame), second(input, frame)];
  return (input, frame) => all.map((evaluate) => evaluate(input, frame));
}

export function compileCall(node: NodeOf<'function'>, compile: Compile): Evaluate {
  const callee = compileCallee(node, compile);
  const args = compileArguments(node.arguments, compile);
  return (input, frame) => {
    try {
      return callee(input, frame).call(args(input, frame), input, frame.run);
    } catch (error) {
      throw withPosition(error, node.position);
    }
  };
}

export function compileTailCall(node: NodeOf<'function'>, compile: Compile): Evaluate {
  const callee = compileCallee(node, compile);
  const args = compileArguments(node.arguments, compile);
  return (input, frame) => new TailCall(callee(input, frame), args(input, frame));
}

/** Compiles a partial application such as `$f(?, 1)`, which gives a function of the `?` arguments. */
export function compilePartial(node: NodeOf<'partial'>, compile: Compile): Evaluate {
  const callee = compileCallee(node, compile);
  const given = node.arguments.map((argument) =>
    argument.type === 'operator' ? undefined : compile(argument),
  );
  const open = given.filter((evaluate) => !evaluate).length;
  return (input, frame) => {
    const fixed = given.map((evaluate) => evaluate?.(input, frame));
    const procedure = callee(input, frame);
    return new Procedure(open, (args) => {
      let next = 0;
      return new TailCall(
        procedure,
        fixed.map((value, at) => (given[at] ? value : args[next++])),
      );
    });
  };
}

/** Compiles `~>`, which passes its left side as the first argument of a call, or composes two functions. */
export function compileChain({ lhs, rhs, position }: NodeOf<'apply'>, compile: Compile): Evaluate {
  if (rhs.type === 'function') return compileCall({ ...rhs, arguments: [lhs, ...rhs.arguments] }, compile);
  const left = compile(lhs);
  const right = compile(rhs);
  return (input, frame) => {
    const value = left(input, frame);
    const second = right(input, frame);
    if (!(second instanceof Procedure)) throw new ExpressionError('T2006', position);
    if (!(value instanceof Procedure)) return second.call([value], null, frame.run);
    return new Procedure(
      1,
      ([first]) => new TailCall(second, [collapse(value.call([first], null, frame.run))]),
    );
  };
}

export function compileLambda(node: NodeOf<'lambda'>, compile: Compile): Evaluate {
  const names = node.arguments.map(({ value }) => value);
  const bindArguments = node.signature && compileSignature(node.signature.definition);
  const body = compile(fixTailCalls(node.body, true));
  return (input, frame) =>
    new Procedure(names.length, (args, context, run) => {
      run.enterCall();
      const result = body(
        input,
        frame.inner(names, bindArguments ? bindArguments(args, context, run) : args),
      );
      run.leaveCall();
      return result;
    });
}

/**
 * Undoes the parser's tail calls where they are wrong. The parser marks every last call as a tail call, even
 * one whose result a `[…]` or `{…}` still has to work on.
 */
function fixTailCalls(node: Node, isTail: boolean): Node {
  const staysTail = isTail && isUnmodified(node);
  if (node.type === 'lambda' && node.thunk) {
    const isRealTailCall = isTail && isUnmodified(node.body);
    return isRealTailCall ? node : node.body;
  }
  if (node.type === 'block') {
    const last = node.expressions.length - 1;
    const expressions = node.expressions.map((part, at) =>
      at === last ? fixTailCalls(part, staysTail) : part,
    );
    return { ...node, expressions };
  }
  if (node.type !== 'condition') return node;
  const [yes, no] = [node.then, node.else].map((branch) => branch && fixTailCalls(branch, staysTail));
  // biome-ignore lint/suspicious/noThenProperty: the library's tree names this branch so.
  return { ...node, then: yes ?? node.then, else: no };
}
