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

/** The library exports no functions, but shows its environment to this hook before it first waits. */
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

/** One of the library's own functions. Nothing stops it once it has begun, so its cost must be known to be small. */
export function borrowed(name: string): Implementation {
  let definition: Definition | undefined;
  return (run, ...args) => {
    definition ??= definitionOf(name);
    const doubles = args.map((arg) => (arg instanceof ExactNumber ? Number(arg) : arg));
    try {
      // Of their environment, the functions read only the `timestamp`.
      return definition.implementation.apply({ environment: run }, doubles);
    } catch (error) {
      if (error instanceof Error) throw error;
      // The library's own errors quote the value.
      const failure = new ExpressionError(codeOf(error) ?? 'T0410');
      if (name === 'error' || name === 'assert') failure.said = messageOf(error);
      throw failure;
    }
  };
}
