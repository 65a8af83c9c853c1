import { ExpressionError } from '../errors.ts';
import { checkLength } from '../run.ts';
import { asList, type Fields, isFields, isList, Procedure, sequence, type Value } from '../values.ts';

/** Text to look for, or a function that gives its first match, with `next` for the one after. */
type Pattern = string | Procedure;
type Limit = number | undefined;

/** A regular expression as the matcher function that the language makes of it. */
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
  return new Procedure(2, ([text, from]) =>
    text === undefined ? undefined : search(String(text), typeof from === 'number' ? from : 0),
  );
}

function matchesOf(matcher: Procedure, text: string, limit = Infinity): Fields[] {
  const matches: Fields[] = [];
  let next: Value = matcher;
  while (next instanceof Procedure && matches.length < limit) {
    const found: Value = next.call(matches.length === 0 ? [text] : [], null);
    if (found === undefined) break;
    if (!isFields(found) || !(typeof found.start === 'number' || isList(found.groups)))
      throw new ExpressionError('T1010');
    checkLength(matches.push(found));
    next = found.next;
  }
  return matches;
}

/** `$0` is the match, `$1` its first group and `$$` a dollar sign. The longest number that names a group counts. */
function substitute(template: string, found: Fields): string {
  const groups = asList(found.groups);
  const width = String(groups.length).length;
  return template.replace(new RegExp(`\\$(\\$|0|\\d{1,${width}})`, 'g'), (_, name: string) => {
    if (name === '$') return name;
    if (name === '0') return String(found.match);
    const used =
      name.length === width && width > 1 && Number(name) > groups.length ? name.slice(0, -1) : name;
    return String(groups[Number(used) - 1] ?? '') + name.slice(used.length);
  });
}

export const SEARCH_FUNCTIONS = {
  contains(text: string | undefined, pattern: Pattern | undefined) {
    if (text === undefined || pattern === undefined) return undefined;
    return typeof pattern === 'string' ? text.includes(pattern) : matchesOf(pattern, text, 1).length > 0;
  },

  match(text: string | undefined, matcher: Procedure, limit: Limit) {
    if (text === undefined) return undefined;
    if (Number(limit) < 0) throw new ExpressionError('D3040');
    return sequence(
      matchesOf(matcher, text, limit).map(({ match, start, groups }) => ({ match, index: start, groups })),
    );
  },

  split(text: string | undefined, separator: Pattern | undefined, limit: Limit) {
    if (text === undefined || separator === undefined) return undefined;
    if (Number(limit) < 0) throw new ExpressionError('D3020');
    if (typeof separator === 'string') return text.split(separator, limit);
    let from = 0;
    const parts = matchesOf(separator, text, limit).map(({ start, end }) => {
      const part = text.substring(from, Number(start));
      from = Number(end);
      return part;
    });
    return parts.length < (limit ?? Infinity) ? [...parts, text.slice(from)] : parts;
  },

  replace(
    text: string | undefined,
    pattern: Pattern | undefined,
    replacement: Pattern | undefined,
    limit: Limit,
  ) {
    if (text === undefined || pattern === undefined) return undefined;
    if (pattern === '') throw new ExpressionError('D3010');
    if (Number(limit) < 0) throw new ExpressionError('D3011');
    const textFor = (found: Fields): string => {
      const made = replacement instanceof Procedure ? replacement.call([found], null) : replacement;
      if (typeof made !== 'string') throw new ExpressionError('D3012');
      return made === replacement && typeof pattern !== 'string' && made.includes('$')
        ? substitute(made, found)
        : made;
    };
    if (typeof pattern === 'string') {
      let count = 0;
      return text.replaceAll(pattern, (match, start: number) =>
        count++ < (limit ?? Infinity)
          ? textFor({ match, start, end: start + match.length, groups: [] })
          : match,
      );
    }
    let result = '';
    let from = 0;
    for (const found of matchesOf(pattern, text, limit)) {
      result += text.substring(from, Number(found.start)) + textFor(found);
      from = Number(found.start) + String(found.match).length;
    }
    return result + text.slice(from);
  },
};
