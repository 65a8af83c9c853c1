import jsonata from 'jsonata';
import { codeOf } from '../../core/errors.ts';
import { ExactNumber } from '../../core/exact-number.ts';
import { ExpressionError } from '../errors.ts';
import { spend, timeOfRun } from '../run.ts';
import { compileSignature } from '../signature.ts';
import { isList, Procedure, type Value } from '../values.ts';
import { LIST_FUNCTIONS } from './lists.ts';
import { OBJECT_FUNCTIONS } from './objects.ts';
import { SCALAR_FUNCTIONS } from './scalars.ts';
import { SEARCH_FUNCTIONS } from './searching.ts';

type Implementation = (...args: Value[]) => Value;

interface Definition {
  implementation: Implementation;
  signature: { definition: string };
}

/**
 * These replace the library's functions that are asynchronous, quadratic, or blind to exact numbers. Each is
 * called only with arguments that fit its signature, which is what its own parameter types say.
 */
const OWN = new Map(
  Object.entries({ ...LIST_FUNCTIONS, ...OBJECT_FUNCTIONS, ...SCALAR_FUNCTIONS, ...SEARCH_FUNCTIONS }),
) as Map<string, Implementation>;

/** The little that the borrowed functions ask of their surroundings. */
const FOCUS = {
  environment: {
    get timestamp() {
      return timeOfRun();
    },
  },
};

let library: jsonata.Environment | undefined;
const procedures = new Map<string, Procedure>();

/** The library exports no functions, but shows its environment to this hook before it first waits. */
function definitionOf(name: string): Definition | undefined {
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

function borrowed({ implementation }: Definition): Implementation {
  return (...args) => {
    try {
      return implementation.apply(
        FOCUS,
        args.map((arg) => (arg instanceof ExactNumber ? Number(arg) : arg)),
      );
    } catch (error) {
      // The library's own errors quote the value.
      throw error instanceof Error ? error : new ExpressionError(codeOf(error) ?? 'T0410');
    }
  };
}

/** One of the language's functions, by its name without the `$`. */
export function builtIn(name: string): Procedure | undefined {
  const known = procedures.get(name);
  const definition = known ? undefined : definitionOf(name);
  if (!definition) return known;
  const place = compileSignature(definition.signature.definition);
  const run = OWN.get(name) ?? borrowed(definition);
  const readsAll = name !== 'count' && name !== 'exists' && name !== 'lookup';
  const procedure = new Procedure(definition.implementation.length, (args, context) => {
    const placed = place(args, context);
    const result = run(...placed);
    if (readsAll) spend(sizeOf(placed[0]) + sizeOf(result));
    return result;
  });
  procedures.set(name, procedure);
  return procedure;
}

function sizeOf(value: Value): number {
  return typeof value === 'string' ? value.length >> 4 : isList(value) ? value.length : 0;
}
