import type { ExactNumber } from '../../core/exact-number.ts';
import { indexOf, TextBuilder } from '../characters.ts';
import { ExpressionError } from '../errors.ts';
import type { Run } from '../run.ts';
import { textOf } from '../text.ts';
import {
  addItem,
  asList,
  type Fields,
  isFields,
  isList,
  Procedure,
  sequence,
  toDouble,
  type Value,
} from '../values.ts';

/** Text to look for, or a function that gives its first match, with `next` for the one after. */
type Pattern = string | Procedure;
type Limit = number | ExactNumber | undefined;

/** Turns a regular expression into a JSONata matcher function. */
export function matcherOf({ source, flags }: RegExp, position: number | undefined): Procedure {
  const regex = new RegExp(source, flags);
  const search = (text: string, from: number): Fields | undefined => {
    regex.lastIndex = from;
    const found = regex.exec(text);
    if (!found) return undefined;
    const [match, ...groups] = found;
    const end = found.index + match.length;
    const next = new Procedure(0, () => {
      const following = end < text.length ? search(text, end) : undefined;
      // An empty match would be found again for ever.
      if (following?.match === '') throw new ExpressionError('D1004', position);
      return following;
    });
    return { match, start: found.index, end, groups, next };
  };
  return new Procedure(2, ([text, from], _, run) =>
    text === undefined ? undefined : search(textOf(text, run), typeof from === 'number' ? from : 0),
  );
}

/** The matches that a matcher function gives, one at a time, so that they need not all be held. */
function* matchesOf(matcher: Procedure, text: string, limit: number, run: Run): Generator<Fields> {
  let next: Value = matcher;
  for (let count = 0; count < limit && next instanceof Procedure; count++) {
    const found: Value = next.call(count === 0 ? [text] : [], null, run);
    if (found === undefined) return;
    if (!isFields(found) || !(typeof found.start === 'number' || isList(found.groups)))
      throw new ExpressionError('T1010');
    yield found;
    next = found.next;
  }
}

/**
 * The places where `match` occurs in `text`, in the same form as regex matches. `match` must not be empty.
 */
function* occurrencesOf(match: string, text: string, limit: number, run: Run): Generator<Fields> {
  let end = 0;
  for (let count = 0; count < limit; count++) {
    const start = indexOf(text, match, end, run);
    if (start === -1) return;
    end = start + match.length;
    yield { match, start, end, groups: [] };
  }
}

function find(pattern: Pattern, text: string, limit: number, run: Run): Generator<Fields> {
  return typeof pattern === 'string'
    ? occurrencesOf(pattern, text, limit, run)
    : matchesOf(pattern, text, limit, run);
}

/** Reads a match's position. A matcher that the expression defines may return any type there. */
const offsetOf = (position: Value): number => toDouble(position) ?? 0;

/**
 * Validates a `limit` argument. `code` is the error that the calling function gives for a negative number.
 */
function mostMatches(limit: Limit, code: string): number {
  const most = Number(limit ?? Infinity);
  if (most < 0) throw new ExpressionError(code);
  return most;
}

/**
 * Appends a replacement, in which `$0` is the match, `$1` its first group and `$$` a dollar sign. In `$12`,
 * the longest number that names a group counts.
 */
function addSubstituted(result: TextBuilder, template: string, found: Fields, run: Run): void {
  const groups = asList(found.groups);
  const width = String(groups.length).length;
  const textFor = (name: string): string => {
    if (name === '$') return name;
    if (name === '0') return textOf(found.match, run);
    const namesNoGroup = name.length === width && width > 1 && Number(name) > groups.length;
    const used = namesNoGroup ? name.slice(0, -1) : name;
    return textOf(groups[Number(used) - 1] ?? '', run) + name.slice(used.length);
  };
  let from = 0;
  run.willRead(template);
  for (const reference of template.matchAll(new RegExp(`\\$(\\$|0|\\d{1,${width}})`, 'g'))) {
    const [written, name = ''] = reference;
    result.add(template.slice(from, reference.index));
    result.add(textFor(name));
    from = reference.index + written.length;
  }
  result.add(template.slice(from));
}

export const SEARCH_FUNCTIONS = {
  contains(run: Run, text: string | undefined, pattern: Pattern | undefined) {
    if (text === undefined || pattern === undefined) return undefined;
    if (typeof pattern === 'string') return indexOf(text, pattern, 0, run) !== -1;
    return !matchesOf(pattern, text, 1, run).next().done;
  },

  substringBefore(run: Run, text: string | undefined, pattern: string | undefined) {
    if (text === undefined || pattern === undefined) return text;
    const at = indexOf(text, pattern, 0, run);
    return at === -1 ? text : text.slice(0, at);
  },

  substringAfter(run: Run, text: string | undefined, pattern: string | undefined) {
    if (text === undefined || pattern === undefined) return text;
    const at = indexOf(text, pattern, 0, run);
    return at === -1 ? text : text.slice(at + pattern.length);
  },

  match(run: Run, text: string | undefined, matcher: Procedure, limit: Limit) {
    if (text === undefined) return undefined;
    const matches: Value[] = [];
    for (const { match, start, groups } of matchesOf(matcher, text, mostMatches(limit, 'D3040'), run))
      addItem(matches, { match, index: start, groups }, run);
    return sequence(matches);
  },

  split(run: Run, text: string | undefined, separator: Pattern | undefined, limit: Limit) {
    if (text === undefined || separator === undefined) return undefined;
    const given = mostMatches(limit, 'D3020');
    const most = typeof separator === 'string' ? Math.floor(given) : given;
    const parts: Value[] = [];
    if (separator === '') {
      for (let at = 0; at < Math.min(text.length, most); at++) addItem(parts, text[at], run);
      return parts;
    }
    let from = 0;
    for (const { start, end } of find(separator, text, most, run)) {
      addItem(parts, text.substring(from, offsetOf(start)), run);
      from = offsetOf(end);
    }
    if (parts.length < most) addItem(parts, text.slice(from), run);
    return parts;
  },

  replace(
    run: Run,
    text: string | undefined,
    pattern: Pattern | undefined,
    replacement: Pattern | undefined,
    limit: Limit,
  ) {
    if (text === undefined || pattern === undefined) return undefined;
    if (pattern === '') throw new ExpressionError('D3010');
    const isTemplate =
      typeof pattern !== 'string' && typeof replacement === 'string' && replacement.includes('$');
    const result = new TextBuilder(run);
    let from = 0;
    for (const found of find(pattern, text, mostMatches(limit, 'D3011'), run)) {
      const start = offsetOf(found.start);
      const made = replacement instanceof Procedure ? replacement.call([found], null, run) : replacement;
      if (typeof made !== 'string') throw new ExpressionError('D3012');
      result.add(text.substring(from, start));
      if (isTemplate) addSubstituted(result, made, found, run);
      else result.add(made);
      from = start + textOf(found.match, run).length;
    }
    result.add(text.slice(from));
    return result.text;
  },
};
