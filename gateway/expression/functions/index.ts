import { remembered } from '../../core/remembered.ts';
import { compileSignature } from '../signature.ts';
import { Procedure } from '../values.ts';
import { definitionOf, type Implementation, libraryFunction } from './library.ts';
import { LIST_FUNCTIONS } from './lists.ts';
import { OBJECT_FUNCTIONS } from './objects.ts';
import { PICTURE_FUNCTIONS } from './pictures.ts';
import { SCALAR_FUNCTIONS } from './scalars.ts';
import { SEARCH_FUNCTIONS } from './searching.ts';
import { STRING_FUNCTIONS } from './strings.ts';

/**
 * Library functions that need no wrapper: each makes one pass over its arguments, and gives a result no
 * larger than them.
 */
const CHEAP = [
  ...['abs', 'ceil', 'floor', 'round', 'sqrt', 'power', 'random', 'formatBase', 'sum', 'average'],
  ...['decodeUrl', 'decodeUrlComponent', 'base64decode', 'millis', 'error', 'assert'],
];

/**
 * Every function of the language. An unlisted one cannot be called, so none runs without limits. The cast is
 * safe because each is called only with arguments that match its signature, and so its parameter types.
 */
export const FUNCTIONS = new Map(
  Object.entries({
    ...Object.fromEntries(CHEAP.map((name) => [name, libraryFunction(name)])),
    ...LIST_FUNCTIONS,
    ...OBJECT_FUNCTIONS,
    ...PICTURE_FUNCTIONS,
    ...SCALAR_FUNCTIONS,
    ...SEARCH_FUNCTIONS,
    ...STRING_FUNCTIONS,
  }),
) as Map<string, Implementation>;

const procedures = new Map<string, Procedure>();

/** One of the language's functions, by its name without the `$`. */
export function builtIn(name: string): Procedure | undefined {
  const implementation = FUNCTIONS.get(name);
  return implementation && remembered(procedures, name, () => procedureOf(name, implementation));
}

function procedureOf(name: string, implementation: Implementation): Procedure {
  const definition = definitionOf(name);
  const bindArguments = compileSignature(definition.signature.definition);
  return new Procedure(definition.implementation.length, (args, context, run) => {
    const bound = bindArguments(args, context, run);
    // Charge the run for one pass over each string. The signature check has already charged for each typed
    // list.
    for (const arg of bound) if (typeof arg === 'string') run.willRead(arg);
    return implementation(run, ...bound);
  });
}
