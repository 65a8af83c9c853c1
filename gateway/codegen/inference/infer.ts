import { remembered } from '../../core/remembered.ts';
import { isUnmodified, type Node, type NodeOf, nodesIn } from '../../expression/syntax.ts';
import { functionOf, inferBlock, inferCall, inferChain, inferLambda, inferPartial } from './calls.ts';
import { inferList, inferObject } from './constructors.ts';
import { type Context, type Inference, Scope, typeOf } from './context.ts';
import { inferFilters } from './filters.ts';
import { builtInType } from './functions.ts';
import { inferCondition } from './narrowing.ts';
import { inferBinary, unlessMissing } from './operators.ts';
import { inferPath, inferWildcard } from './paths.ts';
import { inferTransform } from './transform.ts';
import { type Alternative, ANYTHING, has, literal, NUMBER, STRING, type Type } from './type.ts';
import { fieldOf, lookUp, settle } from './values.ts';

/** Limits on the work, which functions that call each other can multiply. Past either one, a type is unknown. */
const MAX_VISITS = 50_000;
const MAX_DEPTH = 200;

/** The built-in functions that may return a different value each time. */
const UNREPEATABLE = new Set(['random', 'shuffle']);

export interface Inferred extends Pick<Inference, 'reads' | 'lookups'> {
  type: Type;
}

/**
 * Infers the type of an expression's result, for any input of this type. `variables` is an object with a
 * field for each variable. The modules in this folder mirror those of `expression/`.
 */
export function inferType(tree: Node, input: Type, variables: Type): Inferred {
  const nodes = nodesIn(tree);
  const names = nodes.flatMap((node) => (node.type === 'variable' ? node.value : []));
  const notes: Omit<Inferred, 'type'> = { reads: new Map(), lookups: new Map() };
  // The text of an `$eval` may bind any variable.
  if (nodes.some(mayBindThroughEval)) return { type: ANYTHING, ...notes };

  let visits = 0;
  let depth = 0;
  const inference: Inference = {
    infer(node, context) {
      visits++;
      if (visits > MAX_VISITS || depth === MAX_DEPTH) return ANYTHING;
      depth++;
      const type = inferNode(node, context);
      depth--;
      return type;
    },
    unstable: unstableVariables(nodes),
    isRepeatable: !names.some((name) => UNREPEATABLE.has(name) || name === 'eval'),
    calling: new Set(),
    ...notes,
  };
  const bound = variables.flatMap((one) => (one.kind === 'object' ? [...one.fields()] : []));
  const scope = new Scope(undefined, [['$', input], ...bound]);
  const type = typeOf(tree, { input, scope, inference });
  // The engine wraps an input that is a list. That is not modelled here, so the result is then unknown.
  return { type: has(input, 'list') ? ANYTHING : type, ...notes };
}

function mayBindThroughEval(node: Node): boolean {
  if (node.type !== 'function' || node.procedure.type !== 'variable' || node.procedure.value !== 'eval')
    return false;
  return node.arguments.some((argument) => argument.type === 'string' && argument.value.includes(':='));
}

function unstableVariables(nodes: Node[]): Set<string> {
  const statements = new Set(nodes.flatMap((node) => (node.type === 'block' ? node.expressions : [])));
  const isStatement = (node: Node) => statements.has(node) && isUnmodified(node);
  return new Set(nodes.flatMap((node) => (node.type === 'bind' && !isStatement(node) ? node.lhs.value : [])));
}

/** Infers a node together with the `[…]` and `{…}` that follow it. */
function inferNode(node: Node, context: Context): Type {
  const value = inferFilters(inferBare(node, context), node.predicate ?? [], context);
  if (node.group && node.type !== 'path') return inferObject(node.group, { ...context, input: value });
  const isSettled = node.type === 'path' && !node.predicate;
  return isSettled ? value : settle(value, node.keepArray, node.position);
}

function inferBare(node: Node, context: Context): Type {
  switch (node.type) {
    case 'string':
    case 'value':
      return literal(node.value);
    case 'number':
      return typeof node.value === 'number' ? literal(node.value) : NUMBER;
    case 'template':
      for (const part of node.parts) if (typeof part !== 'string') typeOf(part.expression, context);
      return STRING;
    case 'path':
      return inferPath(node, context);
    case 'name':
      return inferName(node, context);
    case 'wildcard':
      return inferWildcard(context.input);
    case 'parent':
      return context.scope.find(node.slot.label) ?? ANYTHING;
    case 'variable':
      return inferVariable(node, context);
    case 'bind': {
      const type = typeOf(node.rhs, context);
      context.scope.bind(node.lhs.value, type);
      return type;
    }
    case 'block':
      return inferBlock(node, context);
    case 'condition':
      return inferCondition(node, context);
    case 'binary':
      return inferBinary(node, context);
    case 'unary':
      if (node.value === '{') return inferObject(node, context);
      if (node.value === '[') return inferList(node.expressions, node.consarray ? 'built' : 'plain', context);
      return unlessMissing([typeOf(node.expression, context)], NUMBER);
    case 'function':
      return inferCall(node, context);
    case 'partial':
      return inferPartial(node, context);
    case 'apply':
      return inferChain(node, context);
    case 'lambda':
      return node.thunk ? typeOf(node.body, context) : inferLambda(node, context);
    case 'transform':
      return inferTransform(node, context);
    case 'regex':
      return functionOf(1, () => ANYTHING);
    default:
      return ANYTHING;
  }
}

function inferName(node: NodeOf<'name'>, { input, inference }: Context): Type {
  const { sourceTypes } = remembered(inference.reads, node.position ?? 0, () => ({
    name: node.value,
    sourceTypes: new Set<Alternative>(),
  }));
  return lookUp(
    input,
    (object) => fieldOf(object, node.value),
    (source) => sourceTypes.add(source),
  );
}

function inferVariable(
  { value: name, position = 0 }: NodeOf<'variable'>,
  { input, scope, inference }: Context,
): Type {
  if (name === '') return input;
  if (inference.unstable.has(name)) return ANYTHING;
  const type = scope.find(name) ?? builtInType(name);
  const lookup = remembered(inference.lookups, position, () => ({ name, wasBound: false }));
  if (type !== undefined) lookup.wasBound = true;
  return type ?? ANYTHING;
}
