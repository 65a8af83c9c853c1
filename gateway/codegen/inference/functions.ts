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
import { ANY_NUMBER, leavesOf, spread } from './values.ts';

/** For a function that gives `result`, or nothing if one of its first arguments is missing. */
const giving =
  (result: Type, needed = 1): Rule =>
  (...args) =>
    unlessMissing(args.slice(0, needed), result);

/** A number that is not finite stays so. */
const numeric: Rule = (first = NOTHING) =>
  unlessMissing([first], union(NUMBER, has(leavesOf(first), 'infinite') ? INFINITE : NEVER));

/** A precision that is no whole number gives no number. */
const rounded: Rule = (first = NOTHING, precision = NOTHING) =>
  union(numeric(first), literalsOf(present(precision))?.every(Number.isInteger) ? NEVER : INFINITE);

/** An empty list has no greatest, least or average. */
const aggregate: Rule = (numbers = NOTHING) =>
  union(numeric(numbers), spread(numbers).min === 0 ? NOTHING : NEVER);

const MATCH = objectOf(
  new Map([
    ['match', STRING],
    ['index', NUMBER],
    ['groups', [listOf('plain', optional(STRING), ANY_NUMBER)]],
  ]),
);

const each = (names: string, rule: Rule) => Object.fromEntries(names.split(' ').map((name) => [name, rule]));

/** A function without a rule gives anything. */
const RULES: Record<string, Rule> = {
  ...each(
    'string lowercase uppercase trim pad substring substringBefore substringAfter join',
    giving(STRING),
  ),
  ...each(
    'encodeUrl encodeUrlComponent decodeUrl decodeUrlComponent base64encode base64decode',
    giving(STRING),
  ),
  ...each('formatNumber formatInteger formatBase fromMillis', giving(STRING)),
  ...each('abs ceil floor sqrt power sum number', numeric),
  ...each('max min average', aggregate),
  ...each('boolean not', giving(BOOLEAN)),
  ...each('count random millis', () => NUMBER),
  round: rounded,
  clone: (value = NOTHING) => cloned(value),
  length: giving(NUMBER),
  replace: giving(STRING, 2),
  contains: giving(BOOLEAN, 2),
  split: giving([listOf('plain', STRING, ANY_NUMBER)], 2),
  match: giving([listOf('sequence', [MATCH], ANY_NUMBER)]),
  now: () => STRING,
  // Text that does not fit a picture gives nothing, or no number.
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

/** One of the language's functions, by its name without the `$`. */
export function builtInType(name: string): Type | undefined {
  const procedure = builtIn(name);
  if (!procedure) return undefined;
  const rule = own(RULES, name) ?? (() => ANYTHING);
  return functionOf(procedure.arity, (args, context) =>
    union(...placements(name, args, context).map((placed) => rule(...placed))),
  );
}

/** The ways in which arguments may fill a function's parameters, where the context can stand in for the first. */
function placements(name: string, args: Type[], context: Type): Type[][] {
  const parameters = readParameters(definitionOf(name).signature.definition);
  const [first, second] = parameters;
  if (!first?.marks.includes('-') || args.length >= parameters.length) return [args];
  const shifted = [context, ...args];
  const required = parameters.filter(({ marks }) => !marks.includes('?'));
  if (args.length < required.length) return [shifted];
  // With an optional parameter left open, the first argument's type decides. Only these have a second that differs.
  const mayBeSecond =
    required.length > 1 || (second?.type === 'f' && has(args[0] ?? NEVER, 'function', 'anything'));
  const isSurelyFirst =
    first.type === 's' && args[0]?.every(({ kind }) => kind === 'string' || kind === 'nothing');
  return mayBeSecond && !isSurelyFirst ? [args, shifted] : [args];
}
