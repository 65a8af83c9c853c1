import { isUtf8 } from 'node:buffer';
import type { HeaderMap } from '../core/call.ts';
import type { Data } from '../core/json.ts';
import { fillText, resolve, type Scope, type Template, toText } from '../core/template.ts';
import { header } from '../http/headers.ts';
import { isTagSubject, tagSubject } from './subjects.ts';

/** The most tags that an entry may have, or that a write may purge by name. */
const MAX_TAGS = 1000;
/** The most characters in the tags that one template makes from lists. Each tag repeats the text around its item. */
const MAX_TAG_TEXT = 256 * MAX_TAGS;
/** A placeholder subject for tags that exceed `MAX_TAG_TEXT`. It cannot collide with a digest. */
const TOO_LONG = 'tag:*';

/**
 * Whether a list of subjects is incomplete. Lists are truncated just past `MAX_TAGS`, so check before relying
 * on one.
 */
export function hasTooManyTags(subjects: readonly string[]): boolean {
  if (subjects.includes(TOO_LONG)) return true;
  return subjects.length > MAX_TAGS && subjects.filter(isTagSubject).length > MAX_TAGS;
}

/**
 * The subjects for the tags in the routes file. A placeholder that holds a list gives a tag for each item.
 */
export function tagSubjects(templates: Template[], scope: Scope): string[] {
  const lists = templates.map((template) => tagsOf(template, scope));
  return lists.every((tags) => tags !== undefined) ? subjectsFor(lists.flat()) : [TOO_LONG];
}

/**
 * The subjects for an upstream's `Surrogate-Key` (separated by spaces) and `Cache-Tag` (separated by commas).
 */
export function upstreamTagSubjects(headers: HeaderMap): string[] {
  const keys = textOf(headers, 'surrogate-key')?.split(/,?\s+/) ?? [];
  const tags = textOf(headers, 'cache-tag')?.split(',') ?? [];
  return subjectsFor([...keys, ...tags].map((tag) => tag.trim()).filter(Boolean));
}

/**
 * Adds an upstream's tags to the entry that is being fetched, if any. A handler calls this as soon as it has
 * a reply's headers, since `dropHeaders` or the masking of secrets may remove them later.
 */
export function addUpstreamTags(subjects: Set<string> | undefined, headers: HeaderMap): void {
  if (!subjects) return;
  for (const tag of upstreamTagSubjects(headers)) subjects.add(tag);
}

/** The tags of an entry, in words. */
export function describeTags(caches: { tags: Template[] }[], scope: Scope): string {
  const own = new Set(caches.flatMap(({ tags }) => tags.flatMap((tag) => tagsOf(tag, scope) ?? [])));
  return [...own, "any in the upstream's Surrogate-Key or Cache-Tag"].join('; ');
}

/**
 * Reads a header as UTF-8 if it is valid as such. Node decodes headers as Latin-1, but most servers send
 * UTF-8.
 */
function textOf(headers: HeaderMap, name: string): string | undefined {
  const value = header(headers, name);
  if (value === undefined) return undefined;
  const bytes = Buffer.from(value, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : value;
}

function subjectsFor(tags: string[]): string[] {
  return [...new Set(tags)].slice(0, MAX_TAGS + 1).map(tagSubject);
}

/** The tags that one template gives, or undefined if they would exceed `MAX_TAG_TEXT`. */
function tagsOf(template: Template, scope: Scope): string[] | undefined {
  const whole = fillText(template, scope);
  if (whole === undefined) return [];
  let tags: string[] | undefined = [''];
  for (const part of template) {
    const texts = typeof part === 'string' ? [part] : itemsOf(resolve(part, scope) ?? '');
    tags = combinations(tags, texts);
    if (!tags) return undefined;
  }
  // The whole list is also one tag, such as "item-1,2", because earlier releases store and purge that one.
  return [whole, ...tags];
}

function itemsOf(value: Data): string[] {
  if (!Array.isArray(value)) return [toText(value)];
  return [...new Set(value.flatMap((item) => (item === null ? [] : itemsOf(item))))];
}

function combinations(starts: string[], ends: string[]): string[] | undefined {
  const joined = new Set<string>();
  let characters = 0;
  for (const start of starts) {
    for (const end of ends) {
      if (joined.size > MAX_TAGS) return [...joined];
      characters += start.length + end.length;
      if (joined.size > 0 && characters > MAX_TAG_TEXT) return undefined;
      joined.add(start + end);
    }
  }
  return [...joined];
}
