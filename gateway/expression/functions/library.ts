import jsonata from 'jsonata';
import { codeOf, messageOf } from '../../core/errors.ts';
import { ExactNumber } from '../../core/exact-number.ts';
import { ExpressionError } from '../errors.ts';
import type { Run } from '../run.ts';
import type { Value } from '../values.ts';

export type Implementation = (run: Run, ...args: Value[]) => Value;

interface Definition {
  implementation: (...args: Value[]) => Value;
  signature: { definition: string };
}

let library: jsonata.Environment | undefined;

/**
 * Looks up a function in the jsonata library. The library exports none, so its environment is captured
 * through an evaluation hook, which it calls synchronously.
 */
export function definitionOf(name: string): Definition {
  if (!library) {
    const probe = jsonata('0');
    const capture = (_: unknown, __: unknown, environment: jsonata.Environment) => {
      library = environment;
    };
    Reflect.apply(probe.assign, probe, [Symbol.for('jsonata.__evaluate_entry'), capture]);
    void probe.evaluate(undefined);
  }
  if (!library) throw new Error('this release of jsonata does not give access to its functions');
  return library.lookup(name);
}

/**
 * Wraps a function of the jsonata library. It cannot be interrupted, so its cost must be known to be small.
 */
export function libraryFunction(name: string): Implementation {
  let definition: Definition | undefined;
  return (run, ...args) => {
    definition ??= definitionOf(name);
    const doubles = args.map((arg) => (arg instanceof ExactNumber ? Number(arg) : arg));
    try {
      // The library's functions read only `timestamp` from their environment, so the run can stand in for it.
      return definition.implementation.apply({ environment: run }, doubles);
    } catch (error) {
      if (error instanceof Error) throw error;
      // The library's errors quote the user's data, so only their code is kept.
      const failure = new ExpressionError(codeOf(error) ?? 'T0410');
      if (name === 'error' || name === 'assert') failure.userMessage = messageOf(error);
      throw failure;
    }
  };
}
