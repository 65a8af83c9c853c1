export interface UrlValues {
  params?: Record<string, unknown>;
  query?: Record<string, unknown>;
}

/**
 * Matches `[id]` or `[...rest]`. With a star, as in `.[id*]` and `;id=[id*]`, each item of a list gets the
 * prefix.
 */
const PLACEHOLDER = /(\.|;[^;[/]*)?\[(\.\.\.)?([\w-]+)(\*)?\]/g;

/** The marks that join a list into one value, as in `ids: { $comma: [4, 9] }`. */
const SEPARATORS = new Map([
  ['$comma', ','],
  ['$space', '%20'],
  ['$pipe', '%7C'],
]);

/** Whether a value is a list or a plain object. A Date or a URL is neither, and is written as text. */
function hasItems(value: unknown): value is object {
  return typeof value === 'object' && value !== null && !('toJSON' in value);
}

/** Encodes a list's items, or an object's names and values with `equals` between them. */
function itemsOf(value: unknown, encode: (text: string) => string, equals: string): string[] {
  if (!hasItems(value)) return [encode(String(value))];
  return Object.entries(value)
    .filter(([, item]) => item !== undefined)
    .map(([name, item]) => (Array.isArray(value) ? '' : encode(name) + equals) + encode(item));
}

function fillPath(path: string, params: Record<string, unknown>): string {
  const given = (name: string) => (Object.hasOwn(params, name) ? params[name] : undefined) ?? '';
  return path
    .replace(/\/\[(\[\.\.\.([\w-]+)\])\]/, (_, catchAll, name) => (given(name) === '' ? '' : `/${catchAll}`))
    .replace(PLACEHOLDER, (written, prefix = '', catchAll, name, explodes, at) => {
      // Brackets inside a segment, as in `/list[0]`, are plain text unless they name a parameter.
      if (path[at - 1] !== '/' && !(name in params)) return written;
      const items = itemsOf(given(name), encodeURIComponent, explodes ? '=' : ',');
      const joined = items.join((explodes && prefix) || ',');
      const text = catchAll ? joined.replaceAll('%2F', '/') : joined;
      // A browser would resolve an empty, `.` or `..` segment, even escaped, and call some other route.
      if (/(^|\/)\.{0,2}(\/|$)/.test(text.replace(/\/$/, '')))
        throw new TypeError(`The path parameter "${name}" cannot be "${given(name)}".`);
      return prefix + text;
    });
}

const encodeForQuery = (text: string) => String(new URLSearchParams({ '': text })).slice(1);

/**
 * Encodes a value as query pairs. A list repeats its name, an object gives `name[key]`, and a list inside an
 * object gives `name[0]`.
 */
function pairsOf(name: string, value: unknown, isNested?: boolean): string[] {
  const pair = (text: string) => [`${encodeForQuery(name)}=${text}`];
  if (!hasItems(value))
    return value === undefined || value === null ? [] : pair(encodeForQuery(String(value)));
  return Object.entries(value).flatMap(([key, item]) => {
    const separator = SEPARATORS.get(key);
    if (separator) return pair(itemsOf(item, encodeForQuery, separator).join(separator));
    if (key === '$json') return pairsOf(name, JSON.stringify(item));
    const keepsName = key === '$deep' || (Array.isArray(value) && !isNested);
    return pairsOf(keepsName ? name : `${name}[${key}]`, item, true);
  });
}

/** Encodes a query string or a form. The names are sorted, so that equal requests get equal URLs in every cache. */
export function formText(values: Record<string, unknown>): string {
  return Object.keys(values)
    .sort()
    .flatMap((name) => pairsOf(name, values[name]))
    .join('&');
}

/** Fills in a path such as `/api/posts/[id]`, or adds to a URL that is complete already. */
export function buildUrl(target: string, { params = {}, query = {} }: UrlValues = {}): string {
  const [path = '', ...existing] = target.split('?');
  const search = [existing.join('?'), formText(query)].filter(Boolean).join('&');
  return (fillPath(path, params) || '/') + (search && `?${search}`);
}
