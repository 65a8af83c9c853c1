import { createContext, Script } from 'node:vm';
import { LRUCache } from 'lru-cache';
import { codeOf } from '../core/errors.ts';
import { abandonJson } from '../core/exact-number.ts';
import { remembered } from '../core/remembered.ts';
import { ExpressionError, TOO_DEEP, TOO_LARGE, TOO_SLOW } from './errors.ts';
import { type Evaluate, Frame } from './frame.ts';
import { writeJson } from './json-writer.ts';
import { compileNode } from './nodes.ts';
import { Run, type RunLimits } from './run.ts';
import { type Node, nodesIn, parse } from './syntax.ts';
import { asDocument, isTrue, type Value } from './values.ts';

export type Variables = Record<string, Value>;

/**
 * A compiled expression. It throws an `ExpressionError`. It never changes its input, but may return parts of
 * it.
 */
export type Expression<Result = Value> = (input: Value, limits: RunLimits, variables?: Variables) => Result;

interface Program {
  evaluate: Evaluate;
  needsTimeout: boolean;
}

/**
 * Compiled programs by source. A file is compiled to check it and again to serve it, and routes repeat
 * expressions.
 */
const programs = new LRUCache<string, Program>({
  maxSize: 4_000_000,
  sizeCalculation: (_, key) => key.length + 200,
});

/** Compiles JSONata into synchronous closures. Throws the parser's error for bad syntax. */
export function compile(source: string): Expression {
  return compileWith(source, (result) => result);
}

/**
 * Compiles a condition. Converting a list to a boolean can take long, so it counts against the run's limits.
 */
export function compileCondition(source: string): Expression<boolean> {
  return compileWith(source, isTrue);
}

/**
 * Compiles an expression whose result is written as UTF-8 JSON within the run's limits. Undefined becomes
 * `null`.
 */
export function compileToJson(source: string): Expression<Buffer> {
  return compileWith(source, writeJson);
}

/** Compiles an expression and passes its result to `finish`, which runs within the same limits. */
function compileWith<Result>(
  source: string,
  finish: (result: Value, run: Run) => Result,
): Expression<Result> {
  const { evaluate, needsTimeout } = remembered(programs, source, () => programOf(parse(source)));
  return (input, limits, variables = {}) => {
    const run = new Run(limits);
    const frame = new Frame(
      run,
      undefined,
      ['$', ...Object.keys(variables)],
      [input, ...Object.values(variables)],
    );
    const work = () => evaluate(asDocument(input), frame);
    try {
      return finish(needsTimeout ? runWithTimeout(work, limits.time) : work(), run);
    } catch (error) {
      throw toExpressionError(error);
    }
  };
}

function programOf(tree: Node): Program {
  return { evaluate: compileNode(tree), needsTimeout: nodesIn(tree).some(isUninterruptible) };
}

/**
 * Whether a node can run without checking the clock. One regex match can take hours, and `$eval` may hold a
 * regex.
 */
function isUninterruptible(node: Node): boolean {
  return node.type === 'regex' || (node.type === 'variable' && node.value === 'eval');
}

let timeoutRunner: { script: Script; context: { work?: (() => Value) | undefined } } | undefined;

/** Runs `work` under a `vm` timeout, the only way to interrupt a regex. The script only calls `work`. */
function runWithTimeout(work: () => Value, time: number): Value {
  timeoutRunner ??= { script: new Script('work()'), context: createContext({}) };
  const { script, context } = timeoutRunner;
  context.work = work;
  try {
    return script.runInContext(context, { timeout: Math.ceil(time) });
  } finally {
    context.work = undefined;
    // Clean up here, since a timeout skips every `finally` inside the script.
    abandonJson();
  }
}

/** Converts any error to an `ExpressionError`, since other errors' messages may quote users' data. */
function toExpressionError(error: unknown): ExpressionError {
  if (error instanceof ExpressionError) return error;
  if (codeOf(error) === 'ERR_SCRIPT_EXECUTION_TIMEOUT') return new ExpressionError(TOO_SLOW);
  if (error instanceof RangeError)
    return new ExpressionError(/stack/.test(error.message) ? TOO_DEEP : TOO_LARGE);
  return new ExpressionError('T0410');
}
