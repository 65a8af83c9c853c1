import type { Json, JsonTemplate, Placeholder, Template } from '../config/types.ts';
import type { Call } from './call.ts';

/** What placeholders read. */
export type Scope = { [name in Placeholder['scope']]?: Json | undefined };

export function scopeOf({ params, query, user, json }: Call): Scope {
  return { params, query, user: user?.claims, body: json };
}

/** A placeholder's value, or its default. Null counts as missing. */
export function resolve({ scope: root, path, fallback }: Placeholder, scope: Scope): Json | undefined {
  let value = scope[root];
  for (const key of path) {
    if (typeof value !== 'object' || value === null || !Object.hasOwn(value, key)) return fallback;
    value = Reflect.get(value, key);
  }
  return value ?? fallback;
}

export function toText(value: Json): string {
  if (Array.isArray(value)) return value.map(toText).join(',');
  return typeof value === 'object' ? JSON.stringify(value) : String(value);
}

/** The placeholder, if the template is nothing else. */
export function soleValue(template: Template): Placeholder | undefined {
  const [first] = template;
  return template.length === 1 && typeof first === 'object' ? first : undefined;
}

/** Fills a template, passing each value through `encode`. Gives nothing when every value is missing. */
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

/** A string that is one placeholder keeps its value's JSON type. A field with no value is left out. */
export function fillJson(template: JsonTemplate, scope: Scope): Json | undefined {
  if ('value' in template) return template.value;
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
