import type { HeaderMap } from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import { GatewayError } from '../../core/errors.ts';
import { missingValue } from '../../core/required-values.ts';
import type { Template } from '../../core/template.ts';
import { fillText, resolve, type Scope, soleValue, toText } from '../../core/template.ts';
import { catchAllName, parsePattern } from '../../routing/pattern.ts';
import { encode, hasDotSegment } from '../../routing/url.ts';
import { queryAppender } from '../../upstream/query.ts';
import type { UpstreamConfig } from '../../upstream/settings.ts';
import type { RequestTemplate } from './settings.ts';

/** Turns a route's or step's templates into the parts of an upstream request. */
export function compileRequestTemplate(
  route: RouteConfig,
  request: RequestTemplate,
  upstream: UpstreamConfig,
) {
  const catchAll = catchAllName(parsePattern(route.path));
  const withQuery = queryAppender(upstream);
  const templates = Object.entries(request.headers);
  const dashed = (name: string) => name.replaceAll('_', '-');
  const ownNames = new Set(Object.keys({ ...request.headers, ...upstream.headers }).map(dashed));
  const { path, query } = request;
  return {
    /** Builds the path and query. The caller's `remainder` and `search` are used if no `path` or `query` is set. */
    url: (scope: Scope, remainder: string, search: string): string =>
      withQuery(
        upstream.basePath + (path ? fillPath(path, scope, catchAll, remainder) : remainder) || '/',
        query ? fillQuery(query, scope) : search,
      ),
    /** Sets the route's or step's headers and then the upstream's, replacing any that the caller sent. */
    setHeaders(headers: HeaderMap, scope: Scope): void {
      if (ownNames.size === 0) return;
      // CGI-style servers read `x_user_id` as `x-user-id`.
      for (const sent in headers) if (ownNames.has(dashed(sent))) headers[sent] = undefined;
      for (const [name, template] of templates) headers[name] = fillText(template, scope, encodeForHeader);
      Object.assign(headers, upstream.headers);
    },
  };
}

/** The lines that `postern explain` prints about a request, besides its URL and headers. */
export function explainRequestTemplate({ credentials }: RequestTemplate): string[] {
  return credentials === false ? ["sends none of the caller's credentials"] : [];
}

function fillPath(template: Template, scope: Scope, catchAll: string | undefined, remainder: string): string {
  let path = '';
  for (const part of template) {
    if (typeof part === 'string') {
      path += part;
      continue;
    }
    const text = toText(resolve(part, scope) ?? '');
    if (part.scope === 'params' && part.path[0] === catchAll) path += encodeRest(text, remainder);
    else if (text !== '') path += encode(text);
    // `/users/` is a different resource from `/users/7`, so an empty value counts as missing.
    else if (part.fallback !== undefined) path += encode(part.fallback);
    else throw missingValue(part);
  }
  if (hasDotSegment(path))
    throw new GatewayError('invalid_request', 'A value would put "." or ".." in the upstream path.');
  return path;
}

/**
 * Encodes a catch-all's value. An upstream may treat `7:join` and `4,9` differently from `7%3Ajoin` and
 * `4%2C9`, so each such delimiter keeps the spelling that it has in `remainder`. A `;` is always escaped,
 * since some servers end the path there.
 */
function encodeRest(text: string, remainder: string): string {
  const spellings = remainder.match(/[:,=@]|%(?:3A|2C|3D|40)/gi) ?? [];
  let next = 0;
  return text
    .split('/')
    .map(encode)
    .join('/')
    .replace(/%(?:3A|2C|3D|40)/g, (escaped) => {
      const plain = decodeURIComponent(escaped);
      return spellings[next++] === plain ? plain : escaped;
    });
}

/** Fills in a query string or a form. A list repeats its name for each item. */
export function fillQuery(query: Record<string, Template>, scope: Scope): string {
  let text = '';
  for (const name in query) {
    const template = query[name] ?? [];
    const sole = soleValue(template);
    const value = sole ? resolve(sole, scope) : fillText(template, scope);
    if (value === undefined) continue;
    // An empty list is sent as `ids=`, since without the name an upstream would return everything.
    // In the caller's own query, though, an empty list means that the name was not given.
    const whenEmpty = sole?.scope === 'query' ? [] : [''];
    const items = Array.isArray(value) ? value : [value];
    for (const item of items.length > 0 ? items : whenEmpty) {
      if (text !== '') text += '&';
      text += `${encode(name)}=${encode(toText(item))}`;
    }
  }
  return text;
}

/** Percent-encodes what a header cannot carry or would lose, and `%` itself so that no two values collide. */
function encodeForHeader(text: string): string {
  return text.replace(/[^ -$&-~]+|^ | $/g, encode);
}
