import { checkReference } from '../../config/context.ts';
import type { Written } from '../../config/feature.ts';
import { field, flag, templates, text } from '../../config/fields.ts';
import { asWritten } from '../../config/marks.ts';
import type { Offered, OnUse, Reader } from '../../config/placeholders.ts';
import { resolveEntries, resolveHeaders, templateReader } from '../../config/placeholders.ts';
import type { ConfigLocation } from '../../config/report.ts';
import { type Placeholder, placeholdersIn, type Template } from '../../core/template.ts';
import { encode } from '../../routing/url.ts';

/** The request that a proxy route or a compose step sends to its upstream, with placeholders still to be filled. */
export interface RequestTemplate {
  upstream: string;
  /** The path below the upstream's URL. It starts with `/`. */
  path?: Template;
  query?: Record<string, Template>;
  headers: Record<string, Template>;
  /** Set when the call carries none of the caller's credentials. */
  credentials?: false | undefined;
}

export const requestKeys = {
  upstream: text.describe('The name of an entry under "upstreams".'),
  path: asWritten(text).optional().describe("The path below the upstream's URL. It may use placeholders."),
  query: templates.optional().describe('The query to send. Values may use placeholders.'),
  headers: templates.prefault({}).describe('Headers to set. Values may use placeholders.'),
  credentials: flag
    .optional()
    .describe(
      "With false, the call carries no user's token, and none of the caller's cookies or credentials.",
    ),
};

/** A field for an error status such as 422, or a class such as 4xx. It resolves to a list of statuses. */
export const errorStatuses = field(
  'a status such as 422, or 4xx',
  { anyOf: [{ type: 'integer', minimum: 400, maximum: 599 }, { type: 'string' }] },
  (value) => {
    const [, hundreds, rest = ''] = /^([45])(\d\d|xx)$/i.exec(value.trim()) ?? [];
    if (!hundreds) throw new Error('expected a status from 400 to 599, 4xx or 5xx');
    const first = Number(hundreds) * 100;
    return /x/i.test(rest)
      ? Array.from({ length: 100 }, (_, index) => first + index)
      : [first + Number(rest)];
  },
);

export function requestPlaceholders({ path = [], query = {}, headers }: RequestTemplate): Placeholder[] {
  return placeholdersIn([path, ...Object.values(query), ...Object.values(headers)]);
}

function resolvePath(written: string, location: ConfigLocation, read: Reader): Template {
  const template = read(written, location);
  const outline = template.map((part) => (typeof part === 'string' ? part : 'x')).join('');
  if (!outline.startsWith('/'))
    location.error('the path must start with "/"', "It is added to the upstream's URL.");
  else if (/[?#]/.test(outline))
    location.error('the path cannot have a query or fragment', 'Put parameters under "query".');
  else if (/\\|\/(\.|%2e){1,2}(\/|;|$)/i.test(outline))
    location.error('the path cannot hold "\\", or a "." or ".." segment');
  else if (/%(?![\da-f]{2})/i.test(outline))
    location.error('the path has a malformed % escape', 'Write %25 for a percent sign.');
  return template.map((part) => (typeof part === 'string' ? part.replace(/[^\x21-\x7e]+/g, encode) : part));
}

export function resolveRequestTemplate(
  entry: Written<typeof requestKeys>,
  location: ConfigLocation,
  scope: Offered,
  onUse?: OnUse,
): RequestTemplate {
  checkReference('upstreams', 'upstream', entry.upstream, location.at('upstream'));
  const read = templateReader(scope, 'routed', onUse);
  return {
    upstream: entry.upstream,
    path: entry.path
      ? resolvePath(entry.path, location.at('path'), templateReader(scope, 'plain', onUse))
      : undefined,
    query: entry.query && resolveEntries(entry.query, location.at('query'), read),
    headers: resolveHeaders(entry.headers, location.at('headers'), read),
    credentials: entry.credentials === false ? false : undefined,
  };
}

/** The upstreams that every one of `requests` calls with `credentials: false`. */
export function anonymousUpstreams(requests: RequestTemplate[]): string[] {
  const withCredentials = requests.filter((each) => each.credentials !== false).map((each) => each.upstream);
  return requests.map((each) => each.upstream).filter((name) => !withCredentials.includes(name));
}
