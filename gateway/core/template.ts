import type { Call } from './call.ts';
import { GatewayError } from './errors.ts';
import { ExactNumber, stringifyJson } from './exact-number.ts';
import { type Data, isMapping, type Scalar } from './json.ts';

/** The values that placeholders can read: `params`, `query`, `user`, `body`, `steps` and `item`. */
export type Scope = { [name in Placeholder['scope']]?: Data | undefined };

/** The parts of a request, which placeholders read and every expression has as variables. */
export function scopeOf(call: Call): Scope {
  const { params, query, user, json } = call.verified;
  return { params, query, user: user?.claims, body: json };
}

/** A placeholder's value, or its default. Null counts as missing. */
export function resolve({ scope: root, path, fallback }: Placeholder, scope: Scope): Data | undefined {
  const value = valueAt(scope[root], path, 0);
  return value === NONE_FOUND ? (fallback ?? value) : (value ?? fallback);
}

const NONE_FOUND: Data[] = [];
/**
 * The most list items that one placeholder may read. A `forEach` can hold one large cached reply thousands of
 * times.
 */
const MAX_ITEMS_READ = 5_000_000;

/** How many items of lists one placeholder has read. */
interface Walk {
  items: number;
}

/**
 * Reads a path from a value. A name after a list is read from each item. A key may hold dots, as
 * `@odata.nextLink` does.
 */
function valueAt(value: Data | undefined, path: string[], from: number, walk?: Walk): Data | undefined {
  const key = path[from];
  if (key === undefined) return value;
  if (typeof value !== 'object' || value === null) return undefined;
  if (Array.isArray(value) && !/^(\d+|length)$/.test(key))
    return valuesInItems(value, path, from, walk ?? { items: 0 });
  for (let to = from + 1; to <= path.length; to++) {
    const name = to === from + 1 ? key : path.slice(from, to).join('.');
    const found = Object.hasOwn(value, name) ? valueAt(Reflect.get(value, name), path, to, walk) : undefined;
    if (found !== undefined) return found;
  }
  return undefined;
}

function valuesInItems(items: Data[], path: string[], from: number, walk: Walk): Data[] {
  countItems(items, walk);
  const found: Data[] = [];
  for (const item of items) {
    const value = valueAt(item, path, from, walk);
    if (Array.isArray(value)) {
      countItems(value, walk);
      for (const inner of value) found.push(inner);
    } else if (value !== undefined && value !== null) {
      found.push(value);
    }
  }
  return found.length > 0 ? found : NONE_FOUND;
}

function countItems({ length }: Data[], walk: Walk): void {
  walk.items += length;
  if (walk.items > MAX_ITEMS_READ)
    throw new GatewayError('upstream_failed', 'A placeholder reads too many items of lists.');
}

export function toText(value: Data): string {
  if (Array.isArray(value)) return value.map(toText).join(',');
  return typeof value === 'object' ? stringifyJson(value) : String(value);
}

/** The template's placeholder, if the template is one placeholder and nothing else. */
export function soleValue(template: Template): Placeholder | undefined {
  const [first] = template;
  return template.length === 1 && typeof first === 'object' ? first : undefined;
}

/** Fills a template, passing each value through `encode`. Undefined if every value is missing. */
export function fillText(
  template: Template,
  scope: Scope,
  encode = (text: string) => text,
): string | undefined {
  let text = '';
  let wanted = false;
  let found = false;
  for (const part of template) {
    if (typeof part === 'string') {
      text += part;
      continue;
    }
    wanted = true;
    const value = resolve(part, scope);
    if (value === undefined) continue;
    found = true;
    text += encode(toText(value));
  }
  return wanted && !found ? undefined : text;
}

/**
 * Fills a JSON template. A string that is one placeholder keeps its value's type. A field with no value is
 * left out.
 */
export function fillJson(template: JsonTemplate, scope: Scope): Data | undefined {
  if ('value' in template) return template.value;
  if ('digits' in template) return new ExactNumber(template.digits);
  if ('items' in template) return template.items.map((item) => fillJson(item, scope) ?? null);
  if ('text' in template) {
    const sole = soleValue(template.text);
    return sole ? resolve(sole, scope) : fillText(template.text, scope);
  }
  const fields = Object.entries(template.fields).flatMap(([name, field]) => {
    const value = fillJson(field, scope);
    return value === undefined ? [] : [[name, value] as const];
  });
  return Object.fromEntries(fields);
}

/** A placeholder as it is written between its braces, such as `user.org`. */
export function nameOf({ scope, path }: Placeholder): string {
  return [scope, ...path].join('.');
}

/** A scope in which each of these placeholders gives its own name, such as `(user.org)`, for `explain`. */
export function namedValues(placeholders: Placeholder[]): Record<string, Data> {
  const scope: Record<string, Data> = {};
  for (const placeholder of placeholders) {
    setAtPath(scope, [placeholder.scope, ...placeholder.path], `(${nameOf(placeholder)})`);
  }
  return scope;
}

function setAtPath(tree: Record<string, Data>, [key = '', ...rest]: string[], value: string): void {
  const existing = Object.hasOwn(tree, key) ? tree[key] : undefined;
  const branch = isMapping(existing) ? existing : {};
  if (rest.length > 0) setAtPath(branch, rest, value);
  // A whole list and a field of its items may both be named. The field's name is the one that is shown.
  tree[key] = Object.keys(branch).length > 0 ? branch : value;
}

export function placeholdersIn(templates: Template[]): Placeholder[] {
  return templates.flat().filter((part) => typeof part === 'object');
}

export function templatesIn(template: JsonTemplate): Template[] {
  if ('text' in template) return [template.text];
  if ('items' in template) return template.items.flatMap(templatesIn);
  if ('fields' in template) return Object.values(template.fields).flatMap(templatesIn);
  return [];
}

/** Whether a placeholder's value comes with the request, and so is known before any step has run. */
export function isFromRequest(
  placeholder: Placeholder,
): placeholder is Placeholder & { scope: 'params' | 'query' | 'user' | 'body' } {
  return placeholder.scope !== 'steps' && placeholder.scope !== 'item';
}

export interface Placeholder {
  scope: 'params' | 'query' | 'user' | 'steps' | 'item' | 'body';
  path: string[];
  fallback?: string;
  /** Set by `:?`. The request fails if the value is missing or empty. */
  required?: true;
  /** The text after `:?`, which is that failure's detail. */
  detail?: string;
}

/** Literal text and per-request placeholders. Literal text is never expanded. */
export type Template = (string | Placeholder)[];

export type JsonTemplate =
  | { value: Scalar | null }
  /** A number that a double cannot hold. */
  | { digits: string }
  | { text: Template }
  | { items: JsonTemplate[] }
  | { fields: Record<string, JsonTemplate> };
