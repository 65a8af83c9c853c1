import { compileCall, compileChain, compileLambda, compilePartial, compileTailCall } from './calls.ts';
import { builtOnce, compileList, compileObject } from './constructors.ts';
import { ExpressionError, OUT_OF_MEMORY, TOO_LARGE, TOO_SLOW } from './errors.ts';
import { compileFilters } from './filters.ts';
import type { Compile, Evaluate } from './frame.ts';
import { builtIn } from './functions/index.ts';
import { matcherOf } from './functions/searching.ts';
import { compileBinary, negate } from './operators.ts';
import { compileName, compilePath } from './paths.ts';
import { type Node, type NodeOf, nodesIn, parse } from './syntax.ts';
import { concatenate } from './text.ts';
import { compileTransform } from './transform.ts';
import { asDocument, collapse, isTrue, unwrapped, type Value } from './values.ts';
import { childValues, descendants } from './wildcards.ts';

/** The node types whose results never need `collapse`. */
const ALREADY_COLLAPSED = new Set([
  'path',
  'string',
  'number',
  'value',
  'binary',
  'unary',
  'lambda',
  'template',
  'regex',
]);

/** Turns a node, with the `[…]` and `{…}` that follow it, into a closure. */
export function compileNode(node: Node): Evaluate {
  const evaluate = compileBare(node.type, node);
  const filters = compileFilters(node.predicate ?? [], compileNode);
  const group = node.group && node.type !== 'path' ? compileObject(node.group, compileNode) : undefined;
  const keep = node.keepArray === true;
  if (filters.length === 0 && !group)
    return ALREADY_COLLAPSED.has(node.type)
      ? evaluate
      : (input, frame) => collapse(evaluate(input, frame), keep);
  return (input, frame) => {
    let value = evaluate(input, frame);
    for (const filter of filters) value = filter(value, frame);
    return group ? group(value, frame) : collapse(value, keep);
  };
}

export const COMPILERS: { [Type in Node['type']]?: (node: NodeOf<Type>, compile: Compile) => Evaluate } = {
  string: ({ value }) => constant(value),
  number: ({ value }) => constant(value),
  value: ({ value }) => constant(value),
  regex: ({ value, position }) => constant(matcherOf(value, position)),
  path: compilePath,
  name: ({ value }) => compileName(value),
  wildcard: () => childValues,
  descendant: () => descendants,
  parent: (node) => (_, frame) => frame.find(node.slot.label),
  variable: ({ value }) => compileVariable(value),
  bind: compileBind,
  block: compileBlock,
  condition: compileCondition,
  template: compileTemplate,
  binary: compileBinary,
  unary: compileUnary,
  function: (node, compile) => compileLiteralEval(node) ?? compileCall(node, compile),
  partial: compilePartial,
  apply: compileChain,
  lambda: (node, compile) =>
    node.thunk && node.body.type === 'function'
      ? compileTailCall(node.body, compile)
      : compileLambda(node, compile),
  transform: compileTransform,
};

function compileBare<Type extends Node['type']>(type: Type, node: NodeOf<Type>): Evaluate {
  return COMPILERS[type]?.(node, compileNode) ?? constant(undefined);
}

function constant(value: Value): Evaluate {
  return () => value;
}

function compileVariable(name: string): Evaluate {
  if (name === '') return unwrapped;
  const otherwise = name === '$' ? undefined : builtIn(name);
  return (_, frame) => frame.find(name, otherwise);
}

function compileBind({ lhs, rhs }: NodeOf<'bind'>): Evaluate {
  const evaluate = compileNode(rhs);
  return (input, frame) => {
    const value = evaluate(input, frame);
    frame.bind(lhs.value, value);
    return value;
  };
}

function compileBlock(node: NodeOf<'block'>): Evaluate {
  const parts = node.expressions.map(compileNode);
  const binds = nodesIn(node).some(({ type }) => type === 'bind');
  if (parts[0] && parts.length === 1 && !binds) return parts[0];
  return (input, outer) => {
    const frame = outer.inner([], []);
    let value: Value;
    for (const part of parts) value = part(input, frame);
    return value;
  };
}

function compileCondition(node: NodeOf<'condition'>): Evaluate {
  const test = compileNode(node.condition);
  const yes = compileNode(node.then);
  const no = node.else ? compileNode(node.else) : constant(undefined);
  return (input, frame) => (isTrue(test(input, frame), frame.run) ? yes(input, frame) : no(input, frame));
}

function compileTemplate({ parts }: NodeOf<'template'>): Evaluate {
  const pieces = parts.map((part) =>
    typeof part === 'string' ? constant(part) : compileNode(part.expression),
  );
  return (input, frame) => {
    let text = '';
    for (const piece of pieces) text = concatenate(text, piece(input, frame), frame.run);
    return text;
  };
}

function compileUnary(node: NodeOf<'unary'>): Evaluate {
  if (node.value === '{') return builtOnce(node, compileObject(node, compileNode));
  if (node.value === '[')
    return builtOnce(node, compileList(node.expressions, node.consarray === true, compileNode));
  const operand = compileNode(node.expression);
  return (input, frame) => negate(operand(input, frame), node.position);
}

const LIMITS_OF_THE_RUN = new Set([TOO_SLOW, TOO_LARGE, OUT_OF_MEMORY]);

/** Compiles `$eval` of a string literal in place, as if the expression had been written there. */
function compileLiteralEval({
  procedure,
  arguments: args,
  position,
}: NodeOf<'function'>): Evaluate | undefined {
  const [source, focus] = args;
  if (procedure.type !== 'variable' || procedure.value !== 'eval' || source?.type !== 'string')
    return undefined;
  let evaluate: Evaluate;
  try {
    evaluate = compileNode(parse(source.value));
  } catch {
    return undefined;
  }
  const readFocus = focus ? compileNode(focus) : constant(undefined);
  return (input, frame) => {
    const given = readFocus(input, frame);
    try {
      return evaluate(given === undefined ? input : asDocument(given), frame);
    } catch (error) {
      const isOwnFault = error instanceof ExpressionError && !LIMITS_OF_THE_RUN.has(error.code);
      throw isOwnFault ? new ExpressionError('D3121', position) : error;
    }
  };
}
