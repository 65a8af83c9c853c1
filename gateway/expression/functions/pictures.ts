import { ExpressionError, TOO_LONG_TO_FORMAT } from '../errors.ts';
import type { Run } from '../run.ts';
import { isFields, isList, namesOf, toDouble, type Value } from '../values.ts';
import { type Implementation, libraryFunction } from './library.ts';

// The library's functions that format or parse by a picture, such as "#,##0.00" or "[Y]-[M01]". Their time grows
// with the square of their arguments' length, or faster, so the arguments are kept short.

/** The most characters in a picture, or in the text that one parses. */
const LONGEST_ARGUMENT = 1000;
const LONGEST_OPTION = 100;
/** The work charged for one call. These functions are slow, so the clock should be read every few calls. */
const WORK_PER_CALL = 100;

function checkLength(length: number, longest: number): void {
  if (length > longest) throw new ExpressionError(TOO_LONG_TO_FORMAT);
}

function withShortArguments(name: string, check?: (run: Run, args: Value[]) => void): Implementation {
  const implementation = libraryFunction(name);
  return (run, ...args) => {
    run.spend(WORK_PER_CALL);
    for (const arg of args) {
      if (typeof arg !== 'string') continue;
      checkLength(arg.length, LONGEST_ARGUMENT);
      run.spend(arg.length);
    }
    check?.(run, args);
    return implementation(run, ...args);
  };
}

/** The library turns the options of `$formatNumber` into text, and may repeat one for each digit. */
function checkOptions(run: Run, options: Value): void {
  if (!isFields(options)) return;
  for (const name of namesOf(options, run)) {
    const option = options[name];
    if (isList(option)) throw new ExpressionError('T0410');
    if (option !== null && !isFields(option)) checkLength(String(option).length, LONGEST_OPTION);
  }
}

export const PICTURE_FUNCTIONS = {
  formatNumber: withShortArguments('formatNumber', (run, [, , options]) => checkOptions(run, options)),
  // `toDouble` throws for infinity, which the library would spell out in words for ever.
  formatInteger: withShortArguments('formatInteger', (_, [number]) => toDouble(number)),
  parseInteger: withShortArguments('parseInteger'),
  fromMillis: withShortArguments('fromMillis'),
  toMillis: withShortArguments('toMillis'),
  now: withShortArguments('now'),
};
