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

/** Throws an ExpressionError. The result may share parts with the input, which is never changed. */
export type Expression<Result = Value> = (input: Value, limits: RunLimits, variables?: Variables) => Result;

interface Program {
  evaluate: Evaluate;
  needsWatching: boolean;
}

/** A file is compiled once to check it and once to serve it, and its routes often repeat an expression. */
const programs = new LRUCache<string, Program>({
  maxSize: 4_000_000,
  sizeCalculation: (_, key) => key.length + 200,
});

/** Compiles JSONata into synchronous closures. Throws the parser's error for bad syntax. */
export function compile(source: string): Expression {
  return compileWith(source, (result) => result);
}

/** Compiles a test. Whether a list is true depends on all that it holds, so that is decided within the run. */
export function compileCondition(source: string): Expression<boolean> {
  return compileWith(source, isTrue);
}

/** Compiles an expression whose result is written as JSON, in UTF-8, as part of its run. Nothing is `null`. */
export function compileToJson(source: string): Expression<Buffer> {
  return compileWith(source, writeJson);
}

/** `finish` works on the result within the same run, and so within the same limits. */
function compileWith<Result>(
  source: string,
  finish: (result: Value, run: Run) => Result,
): Expression<Result> {
  const { evaluate, needsWatching } = remembered(programs, source, () => programOf(parse(source)));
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
      return finish(needsWatching ? watched(work, limits.time) : work(), run);
    } catch (error) {
      throw withoutData(error);
    }
  };
}

function programOf(tree: Node): Program {
  return { evaluate: compileNode(tree), needsWatching: nodesIn(tree).some(cannotCountItsWork) };
}

/** One match of a regular expression can take hours, and the text of an `$eval` may hold one. */
function cannotCountItsWork(node: Node): boolean {
  return node.type === 'regex' || (node.type === 'variable' && node.value === 'eval');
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
    // A timeout skips every `finally` inside the script.
    abandonJson();
  }
}

function withoutData(error: unknown): ExpressionError {
  if (error instanceof ExpressionError) return error;
  if (codeOf(error) === 'ERR_SCRIPT_EXECUTION_TIMEOUT') return new ExpressionError(TOO_SLOW);
  if (error instanceof RangeError)
    return new ExpressionError(/stack/.test(error.message) ? TOO_DEEP : TOO_LARGE);
  return new ExpressionError('T0410');
}
