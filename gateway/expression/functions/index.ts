import { remembered } from '../../core/remembered.ts';
import { compileSignature } from '../signature.ts';
import { Procedure } from '../values.ts';
import { borrowed, definitionOf, type Implementation } from './library.ts';
import { LIST_FUNCTIONS } from './lists.ts';
import { OBJECT_FUNCTIONS } from './objects.ts';
import { PICTURE_FUNCTIONS } from './pictures.ts';
import { SCALAR_FUNCTIONS } from './scalars.ts';
import { SEARCH_FUNCTIONS } from './searching.ts';
import { STRING_FUNCTIONS } from './strings.ts';

/** The library's functions that make nothing larger than their arguments, in at most one pass over them. */
const CHEAP = [
  ...['abs', 'ceil', 'floor', 'round', 'sqrt', 'power', 'random', 'formatBase', 'sum', 'average'],
  ...['decodeUrl', 'decodeUrlComponent', 'base64decode', 'millis', 'error', 'assert'],
];

/**
 * Every function of the language. One that is not listed cannot be called, so none runs without a bound. Each
 * is called only with arguments that fit its signature, which is what its own parameter types say.
 */
export const FUNCTIONS = new Map(
  Object.entries({
    ...Object.fromEntries(CHEAP.map((name) => [name, borrowed(name)])),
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
  const place = compileSignature(definition.signature.definition);
  return new Procedure(definition.implementation.length, (args, context, run) => {
    const placed = place(args, context, run);
    // One pass over each text is paid for here, and the signature has paid for one over each typed list.
    for (const arg of placed) if (typeof arg === 'string') run.willRead(arg);
    return implementation(run, ...placed);
  });
}
