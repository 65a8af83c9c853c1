import type { Offered } from '../config/placeholders.ts';
import type { ConfigLocation } from '../config/report.ts';
import { closest, suggest } from '../config/suggest.ts';
import { type Reference, referencesIn } from './fields-read.ts';
import { FUNCTIONS } from './functions/index.ts';
import { checkExpression } from './settings.ts';
import { nodesIn, parse } from './syntax.ts';

// Warns of names in an expression that can never have a value. JSONata treats an unknown name as undefined,
// so a misspelled condition would be silently false.

const REQUEST_PARTS = ['params', 'query', 'user', 'body'] as const;
type RequestPart = (typeof REQUEST_PARTS)[number];

/**
 * What an expression gets as its input: the request alone, the request with `steps`, the request with a reply
 * as its `body`, or a step's reply.
 */
export type InputKind = 'request' | 'requestWithSteps' | 'requestWithReply' | 'reply';

/** Unicode spaces, which text copied from a web page often has. JSONata reads them as letters. */
const SPECIAL_SPACE = /[\u00A0\u2000-\u200B\u202F\u3000\uFEFF]/;

type Warning = [message: string, hint: string];

/** Reports syntax errors and warns of names that never have a value. Returns `source` unchanged. */
export function checkRouteExpression(
  source: string | undefined,
  location: ConfigLocation,
  offered: Offered,
  input: InputKind,
): string | undefined {
  checkExpression(source, location);
  if (source === undefined || location.broken) return source;
  const space = specialSpaceIn(source);
  if (space !== undefined) {
    const message = 'a no-break or other special space follows, and JSONata reads it as part of a name';
    location.warn(message, 'Type a plain space, or put the name in backticks.', space);
    return source;
  }
  const warned = new Set<number>();
  for (const reference of referencesIn(source)) {
    const warning = warningFor(reference, offered, input);
    if (!warning || warned.has(reference.end)) continue;
    warned.add(reference.end);
    const length = reference.name.length + (reference.from === 'variable' ? 1 : 0);
    location.warn(...warning, Math.max(0, reference.end - length));
  }
  return source;
}

/** The offset of the first special space inside an unquoted name. */
function specialSpaceIn(source: string): number | undefined {
  if (!SPECIAL_SPACE.test(source)) return undefined;
  const places = nodesIn(parse(source)).flatMap((node) => {
    if (node.type !== 'name' && node.type !== 'variable') return [];
    const { value, position: end = 0 } = node;
    const index = value.search(SPECIAL_SPACE);
    const isQuoted = /[`"']/.test(source.charAt(end - 1));
    return index < 0 || isQuoted ? [] : [end - value.length + index];
  });
  return places.length > 0 ? Math.min(...places) : undefined;
}

function warningFor(reference: Reference, offered: Offered, input: InputKind): Warning | undefined {
  const unknown = aboutUnknownName(reference, input);
  if (unknown) return unknown;
  if (reference.name === 'steps') return aboutSteps(reference, offered, input);
  const part = REQUEST_PARTS.find((name) => name === reference.name);
  if (!part) return reference.from === 'variable' ? aboutUnknownVariable(reference) : undefined;
  if (readsRequest(reference, input)) return aboutAbsence(part, reference, offered);
  // At the top level of a proxy's shape, `body` is meant to be the reply.
  if (input === 'requestWithReply' && reference.from !== 'item') return undefined;
  return seemsToMeanRequest(part, reference, offered) ? aboutMissingDollar(reference) : undefined;
}

function readsRequest({ from, name }: Reference, input: InputKind): boolean {
  if (from === 'variable') return true;
  if (from === 'item' || input === 'reply') return false;
  return input !== 'requestWithReply' || name !== 'body';
}

/** Warns of a name that the input never has: a misspelling, or text whose quotes were forgotten. */
function aboutUnknownName({ from, name }: Reference, input: InputKind): Warning | undefined {
  if (input === 'reply' || from === 'item' || from === 'variable') return undefined;
  const known: readonly string[] = input === 'requestWithSteps' ? [...REQUEST_PARTS, 'steps'] : REQUEST_PARTS;
  if (known.includes(name)) return undefined;
  return [`"${name}" is always missing here`, `${suggest(name, known)} Text goes in quotes.`];
}

/** Warns of a `$name` that is not a part of the request, a function, or a variable of the expression. */
function aboutUnknownVariable({ name, isCalled, bound }: Reference): Warning | undefined {
  if (name === '' || name === '$' || FUNCTIONS.has(name)) return undefined;
  const known = isCalled ? [...bound, ...FUNCTIONS.keys()] : [...bound, ...REQUEST_PARTS];
  const match = closest(name, known);
  const remedy = isCalled
    ? `Define it: $${name} := function(…) { … }.`
    : `Bind it: $${name} := …, or drop the $ to read a field.`;
  return [
    `there is no ${isCalled ? 'function' : 'variable'} $${name}`,
    match ? `Did you mean $${match}?` : remedy,
  ];
}

const REMEDIES: Record<RequestPart, string> = {
  params: 'Add it to "path", in brackets.',
  query: 'Declare it under "query".',
  user: 'Add "auth" to the route.',
  body: 'Add "body.schema" to the route, so that the body is parsed.',
};

/** Warns of a part of the request that this route never has. */
function aboutAbsence(part: RequestPart, { field }: Reference, offered: Offered): Warning | undefined {
  const known = offered[part];
  if (typeof known === 'string') return [`"${part}" is always missing here: ${known}`, REMEDIES[part]];
  if (known === true || field === undefined || known.includes(field)) return undefined;
  const message = `"${part}.${field}" is always missing here: the route has no such parameter`;
  return [message, suggest(field, known) ?? REMEDIES[part]];
}

/**
 * Whether a name in a reply was probably meant for the request. A reply may have a `user` or `query` of its
 * own, so only paths that look like the request's count.
 */
function seemsToMeanRequest(part: RequestPart, reference: Reference, offered: Offered): boolean {
  const { from, field, comparedWith } = reference;
  if (from === 'explicit' || comparedWith.includes(part)) return false;
  if (part === 'user' && field === 'sub') return true;
  const known = offered[part];
  if (typeof known === 'string') return false;
  if (known !== true) return field !== undefined && known.includes(field);
  return from === 'input' && field !== undefined;
}

function aboutMissingDollar({ name, field, from }: Reference): Warning {
  const path = `${name}.${field}`;
  const owner = from === 'item' ? 'each item' : "the step's reply";
  return [
    `"${path}" is read from ${owner} here, not from the request`,
    `Write $${path} for the request's, or $.${path} for that of ${owner}.`,
  ];
}

function aboutSteps(
  { from, field = '' }: Reference,
  { steps }: Offered,
  input: InputKind,
): Warning | undefined {
  const namesStep = from === 'input' && Array.isArray(steps) && steps.includes(field);
  if (input === 'reply' && (namesStep || from === 'variable')) {
    const hint = 'Use $params, $query, $user and $body, or test another step\'s result in "when".';
    return ["this test sees its own step's reply, and no other step", hint];
  }
  if (from !== 'variable') return undefined;
  return ['there is no variable $steps', 'Write steps.NAME, or $$.steps.NAME inside a filter.'];
}
