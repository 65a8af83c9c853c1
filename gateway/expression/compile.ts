import { createContext, Script } from 'node:vm';
import { LRUCache } from 'lru-cache';
import { codeOf } from '../core/errors.ts';
import { stringifyJson } from '../core/exact-number.ts';
import { remembered } from '../core/remembered.ts';
import { ExpressionError, TOO_DEEP, TOO_LONG, TOO_SLOW } from './errors.ts';
import { Frame } from './frame.ts';
import { compileNode } from './nodes.ts';
import { endRun, type RunLimits, startRun } from './run.ts';
import { type Node, nodesIn, parse } from './syntax.ts';
import { asDocument, type Value } from './values.ts';

/** Throws an ExpressionError. The result may share parts with the input, which is never changed. */
export type Expression = (input: Value, limits: RunLimits, variables?: Record<string, Value>) => Value;

/** An expression whose result is written as JSON, in UTF-8, as part of its run. Nothing is `null`. */
export type JsonExpression = (input: Value, limits: RunLimits, variables?: Record<string, Value>) => Buffer;

/** A file is compiled once to check it and once to serve it, and its routes often repeat an expression. */
const compiled = new LRUCache<string, Expression>({
  maxSize: 4_000_000,
  sizeCalculation: (_, key) => key.length + 200,
});

/** Compiles JSONata into synchronous closures. Throws the parser's error for bad syntax. */
export function compile(source: string): Expression {
  return remembered(compiled, source, () => compileTree(parse(source)));
}

export function compileToJson(source: string): JsonExpression {
  const expression = compile(source);
  return (input, limits, variables) => Buffer.from(stringifyJson(expression(input, limits, variables)));
}

function compileTree(tree: Node): Expression {
  const evaluate = compileNode(tree);
  const needsWatching = nodesIn(tree).some(cannotCountItsWork);
  return (input, limits, variables) => {
    const frame = variables
      ? new Frame(undefined, ['$', ...Object.keys(variables)], [input, ...Object.values(variables)])
      : new Frame(undefined, ['$'], [input]);
    const start = asDocument(input);
    startRun(limits);
    try {
      return needsWatching ? watched(() => evaluate(start, frame), limits.time) : evaluate(start, frame);
    } catch (error) {
      throw withoutData(error);
    } finally {
      endRun();
    }
  };
}

/** One match of a regular expression can take hours, as can a huge number in Roman numerals. */
function cannotCountItsWork(node: Node): boolean {
  return node.type === 'regex' || (node.type === 'variable' && /^(formatInteger|eval)$/.test(node.value));
}

let watcher: { script: Script; context: { work?: (() => Value) | undefined } } | undefined;

/** A script's timeout is the only way to interrupt such work. The script is this one call, and nothing else. */
function watched(work: () => Value, time: number): Value {
  watcher ??= { script: new Script('work()'), context: createContext({}) };
  const { script, context } = watcher;
  context.work = work;
  try {
    return script.runInContext(context, { timeout: Math.ceil(time) });
  } finally {
    context.work = undefined;
  }
}

function withoutData(error: unknown): ExpressionError {
  if (error instanceof ExpressionError) return error;
  if (codeOf(error) === 'ERR_SCRIPT_EXECUTION_TIMEOUT') return new ExpressionError(TOO_SLOW);
  if (error instanceof RangeError)
    return new ExpressionError(/stack/.test(error.message) ? TOO_DEEP : TOO_LONG);
  return new ExpressionError('T0410');
}
