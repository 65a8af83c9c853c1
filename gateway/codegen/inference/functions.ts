import { builtIn } from '../../expression/functions/index.ts';
import { definitionOf } from '../../expression/functions/library.ts';
import { readParameters } from '../../expression/signature.ts';
import { own } from '../../routing/url.ts';
import { functionOf } from './calls.ts';
import { LIST_RULES, type Rule } from './list-functions.ts';
import { typeName } from './narrowing.ts';
import { OBJECT_RULES } from './object-functions.ts';
import { unlessMissing } from './operators.ts';
import { cloned } from './transform.ts';
import {
  ANYTHING,
  BOOLEAN,
  has,
  INFINITE,
  isUnknown,
  listOf,
  literal,
  literalsOf,
  mapType,
  mayBeNothing,
  NEVER,
  NOTHING,
  NUMBER,
  objectOf,
  optional,
  present,
  STRING,
  type Type,
  union,
} from './type.ts';
import { ANY_COUNT, leavesOf, spread } from './values.ts';

/**
 * Makes the rule for a function that returns `result`, or `nothing` if one of its first `needed` arguments is
 * missing.
 */
const returning =
  (result: Type, needed = 1): Rule =>
  (...args) =>
    unlessMissing(args.slice(0, needed), result);

/** The rule for a numeric function. An argument that may be infinite gives a result that may be infinite. */
const numeric: Rule = (first = NOTHING) =>
  unlessMissing([first], union(NUMBER, has(leavesOf(first), 'infinite') ? INFINITE : NEVER));

/** The rule for `$round`, which gives NaN if the precision is not a whole number. */
const rounded: Rule = (first = NOTHING, precision = NOTHING) =>
  union(numeric(first), literalsOf(present(precision))?.every(Number.isInteger) ? NEVER : INFINITE);

/** The rule for `$max`, `$min` and `$average`, which give `nothing` for an empty list. */
const aggregate: Rule = (numbers = NOTHING) =>
  union(numeric(numbers), spread(numbers).min === 0 ? NOTHING : NEVER);

const MATCH = objectOf(
  new Map([
    ['match', STRING],
    ['index', NUMBER],
    ['groups', [listOf('plain', optional(STRING), ANY_COUNT)]],
  ]),
);

const each = (names: string, rule: Rule) => Object.fromEntries(names.split(' ').map((name) => [name, rule]));

/** The rule for each built-in function's result. A function that is not listed may return anything. */
const RULES: Record<string, Rule> = {
  ...each(
    'string lowercase uppercase trim pad substring substringBefore substringAfter join',
    returning(STRING),
  ),
  ...each(
    'encodeUrl encodeUrlComponent decodeUrl decodeUrlComponent base64encode base64decode',
    returning(STRING),
  ),
  ...each('formatNumber formatInteger formatBase fromMillis', returning(STRING)),
  ...each('abs ceil floor sqrt power sum number', numeric),
  ...each('max min average', aggregate),
  ...each('boolean not', returning(BOOLEAN)),
  ...each('count random millis', () => NUMBER),
  round: rounded,
  clone: (value = NOTHING) => cloned(value),
  length: returning(NUMBER),
  replace: returning(STRING, 2),
  contains: returning(BOOLEAN, 2),
  split: returning([listOf('plain', STRING, ANY_COUNT)], 2),
  match: returning([listOf('sequence', [MATCH], ANY_COUNT)]),
  now: () => STRING,
  // Text that does not match the format string gives `nothing`, or NaN.
  toMillis: (text = NOTHING, picture) =>
    union(unlessMissing([text], NUMBER), INFINITE, picture ? NOTHING : NEVER),
  parseInteger: () => union(NUMBER, INFINITE, NOTHING),
  error: () => NEVER,
  assert: () => NOTHING,
  exists: (value = NOTHING) => {
    if (present(value).length === 0) return literal(false);
    return mayBeNothing(value) ? BOOLEAN : literal(true);
  },
  type: (value = NOTHING) =>
    unlessMissing(
      [value],
      mapType(present(value), (one) => (isUnknown(one) ? STRING : literal(typeName(one)))),
    ),
  ...LIST_RULES,
  ...OBJECT_RULES,
};

/** The type of a built-in JSONata function, by its name without the `$`. */
export function builtInType(name: string): Type | undefined {
  const procedure = builtIn(name);
  if (!procedure) return undefined;
  const rule = own(RULES, name) ?? (() => ANYTHING);
  return functionOf(procedure.arity, (args, context) =>
    union(...possibleArguments(name, args, context).map((placed) => rule(...placed))),
  );
}

/** Lists the possible argument lists of a call. Some functions take the context as a missing first argument. */
function possibleArguments(name: string, args: Type[], context: Type): Type[][] {
  const parameters = readParameters(definitionOf(name).signature.definition);
  const [first, second] = parameters;
  if (!first?.marks.includes('-') || args.length >= parameters.length) return [args];
  const shifted = [context, ...args];
  const required = parameters.filter(({ marks }) => !marks.includes('?'));
  if (args.length < required.length) return [shifted];
  // If an optional argument is left out, the engine goes by the first argument's type. That is ambiguous only
  // where the argument could also fit the second parameter.
  const mayBeSecond =
    required.length > 1 || (second?.type === 'f' && has(args[0] ?? NEVER, 'function', 'anything'));
  const isSurelyFirst =
    first.type === 's' && args[0]?.every(({ kind }) => kind === 'string' || kind === 'nothing');
  return mayBeSecond && !isSurelyFirst ? [args, shifted] : [args];
}
