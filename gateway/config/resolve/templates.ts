import { readNumber } from '../../core/exact-number.ts';
import { isMapping } from '../../core/json.ts';
import type { Site } from '../report.ts';
import type { TargetEntry } from '../schema/handlers.ts';
import { parseHeaderName } from '../schema/network.ts';
import { suggest } from '../suggest.ts';
import type { Json, JsonTemplate, Placeholder, Template, UpstreamTarget } from '../types.ts';
import type { Secrecy } from '../variables.ts';
import { type Context, checkReference, resolveEach } from './context.ts';

/** For each kind of placeholder: the names that exist, `true` for any name, or why there are none here. */
export type Offered = Record<Placeholder['scope'], readonly string[] | true | string>;

type Reader = (written: string, site: Site) => Template;

/** Reads templates whose placeholders must exist in `scope`. Each one that does is passed to `onUse`. */
export function templateReader(
  scope: Offered,
  context: Context,
  secrecy: Secrecy,
  onUse?: (placeholder: Placeholder) => void,
): Reader {
  return (written, site) =>
    context.variables.template(written, site, secrecy, (placeholder, offset) => {
      const known = scope[placeholder.scope];
      const [name = ''] = placeholder.path;
      const shown = `\${${[placeholder.scope, ...placeholder.path].join('.')}}`;
      if (typeof known === 'string') site.error(`${shown} names nothing: ${known}`, undefined, offset);
      else if (known === true || known.includes(name)) onUse?.(placeholder);
      else
        site.error(
          `${shown} names nothing: ${ABSENCES[placeholder.scope]} "${name}"`,
          suggest(name, known),
          offset,
        );
    });
}

const ABSENCES: Partial<Record<Placeholder['scope'], string>> = {
  params: 'the path has no parameter',
  query: 'the route declares no query parameter',
  steps: 'there is no step',
};

/** An entry that a variable leaves empty is left out; one written as "" is kept. */
export function resolveEntries(
  entries: Record<string, string>,
  site: Site,
  read: Reader,
): Record<string, Template> {
  return resolveEach(entries, site, (written, place) => {
    const template = read(written, place);
    return template.length > 0 ? template : written === '' ? [''] : undefined;
  });
}

export function resolveHeaders(
  entries: Record<string, string>,
  site: Site,
  read: Reader,
): Record<string, Template> {
  const headers: Record<string, Template> = {};
  for (const [written, template] of Object.entries(resolveEntries(entries, site, read))) {
    const place = site.at(written);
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

export function resolveJson(value: Json, site: Site, read: Reader): JsonTemplate {
  if (Array.isArray(value))
    return { items: value.map((item, index) => resolveJson(item, site.at(index), read)) };
  if (isMapping(value))
    return { fields: resolveEach(value, site, (field, place) => resolveJson(field, place, read)) };
  const digits = typeof value === 'number' ? site.source : undefined;
  if (digits && /^-?[1-9]\d*(\.\d+)?$|^-?0\.\d+$/.test(digits) && typeof readNumber(digits) !== 'number')
    return { digits };
  if (typeof value !== 'string') return { value };
  const text = read(value, site);
  return text.every((part) => typeof part === 'string') ? { value: text.join('') } : { text };
}

function resolvePath(written: string, site: Site, read: Reader): Template {
  const template = read(written, site);
  const outline = template.map((part) => (typeof part === 'string' ? part : 'x')).join('');
  if (!outline.startsWith('/'))
    site.error('the path must start with "/"', "It is added to the upstream's URL.");
  else if (/[?#]/.test(outline))
    site.error('the path cannot have a query or fragment', 'Put parameters under "query".');
  else if (/\\|\/(\.|%2e){1,2}(\/|;|$)/i.test(outline))
    site.error('the path cannot hold "\\", or a "." or ".." segment');
  else if (/%(?![\da-f]{2})/i.test(outline))
    site.error('the path has a malformed % escape', 'Write %25 for a percent sign.');
  const encode = (text: string) => encodeURIComponent(Buffer.from(text).toString());
  return template.map((part) => (typeof part === 'string' ? part.replace(/[^\x21-\x7e]+/g, encode) : part));
}

export function resolveTarget(
  entry: TargetEntry,
  site: Site,
  scope: Offered,
  context: Context,
  onUse?: (placeholder: Placeholder) => void,
): UpstreamTarget {
  checkReference('upstreams', entry.upstream, site.at('upstream'), context);
  const read = templateReader(scope, context, 'routed', onUse);
  return {
    upstream: entry.upstream,
    path: entry.path
      ? resolvePath(entry.path, site.at('path'), templateReader(scope, context, 'plain', onUse))
      : undefined,
    query: entry.query && resolveEntries(entry.query, site.at('query'), read),
    headers: resolveHeaders(entry.headers, site.at('headers'), read),
  };
}
