import { readNumber } from '../core/exact-number.ts';
import { isMapping, type Json } from '../core/json.ts';
import { type JsonTemplate, nameOf, type Placeholder, type Template } from '../core/template.ts';
import { resolveEach } from './context.ts';
import { parseHeaderName } from './network.ts';
import type { ConfigLocation } from './report.ts';
import { suggest } from './suggest.ts';
import type { Secrecy } from './variables.ts';

/** For each kind of placeholder: the names that exist, `true` for any name, or why there are none here. */
export interface Offered extends Record<Placeholder['scope'], readonly string[] | true | string> {
  /** The claims that every caller who gets past the guards has. */
  certainClaims?: readonly string[];
}

export const NOTHING_OFFERED: Offered = {
  params: true,
  query: true,
  user: 'the route has no "auth"',
  body: 'the route has no "body.schema"',
  steps: 'only a compose route has steps',
  item: 'only a step with "forEach" has an item',
};

type Templates = Record<string, Template>;

export type OnUse = (placeholder: Placeholder) => void;
export type Reader = (written: string, location: ConfigLocation) => Template;

/** Reads templates whose placeholders must exist in `scope`. Each one that does is passed to `onUse`. */
export function templateReader(scope: Offered, secrecy: Secrecy, onUse?: OnUse): Reader {
  return (written, location) =>
    location.report.variables.template(written, location, secrecy, (placeholder, offset) => {
      const known = scope[placeholder.scope];
      const [name = ''] = placeholder.path;
      const shown = `\${${nameOf(placeholder)}}`;
      const absence = `${ABSENCES[placeholder.scope]} "${name}"`;
      if (typeof known === 'string') location.error(`${shown} names nothing: ${known}`, undefined, offset);
      else if (known === true || known.includes(name)) onUse?.(placeholder);
      else location.error(`${shown} names nothing: ${absence}`, suggest(name, known), offset);

      // A routed value is left out if it is missing. A path fails instead, and a tag goes to no upstream.
      if (secrecy === 'routed' && mayLackClaim(placeholder, scope)) {
        const required = `\${${nameOf(placeholder)}:?}`;
        location.warn(
          `${shown} is left out for a caller who lacks it, and the upstream may then answer for everybody`,
          `Write ${required} to refuse such callers, or give a default after ":-".`,
          offset,
        );
      }
    });
}

function mayLackClaim({ scope, path, required, fallback }: Placeholder, offered: Offered): boolean {
  if (scope !== 'user' || required || fallback !== undefined) return false;
  return !offered.certainClaims?.includes(path.join('.'));
}

const ABSENCES: Partial<Record<Placeholder['scope'], string>> = {
  params: 'the path has no parameter',
  query: 'the route declares no query parameter',
  steps: 'there is no step',
};

/** An entry that a variable leaves empty is left out; one written as "" is kept. */
export function resolveEntries(
  entries: Record<string, string>,
  location: ConfigLocation,
  read: Reader,
): Templates {
  return resolveEach(entries, location, (written, place) => {
    const template = read(written, place);
    return template.length > 0 ? template : written === '' ? [''] : undefined;
  });
}

export function resolveHeaders(
  entries: Record<string, string>,
  location: ConfigLocation,
  read: Reader,
): Templates {
  const headers: Templates = {};
  for (const [written, template] of Object.entries(resolveEntries(entries, location, read))) {
    const place = location.at(written);
    const name = place.attempt(() => parseHeaderName(written), 'key');
    if (!name) continue;
    if (Object.hasOwn(headers, name))
      place.error(`the header "${name}" is set twice`, 'Header names ignore case.', 'key');
    if (
      template.some((part) =>
        /[^\t\x20-\x7e\xa0-\xff]/.test(typeof part === 'string' ? part : (part.fallback ?? '')),
      )
    ) {
      place.error('a header value cannot hold a line break, a control character or text beyond Latin-1');
    }
    headers[name] = template;
  }
  return headers;
}

export function resolveJson(value: Json, location: ConfigLocation, read: Reader): JsonTemplate {
  if (Array.isArray(value))
    return { items: value.map((item, index) => resolveJson(item, location.at(index), read)) };
  if (isMapping(value))
    return { fields: resolveEach(value, location, (field, place) => resolveJson(field, place, read)) };
  const digits = typeof value === 'number' ? location.source : undefined;
  if (digits && /^-?[1-9]\d*(\.\d+)?$|^-?0\.\d+$/.test(digits) && typeof readNumber(digits) !== 'number')
    return { digits };
  if (typeof value !== 'string') return { value };
  const text = read(value, location);
  return text.every((part) => typeof part === 'string') ? { value: text.join('') } : { text };
}
