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
    /** `remainder` and `search` are used where the request has no `path` or no `query` of its own. */
    url: (scope: Scope, remainder: string, search: string): string =>
      withQuery(
        upstream.basePath + (path ? fillPath(path, scope, catchAll, remainder) : remainder) || '/',
        query ? fillQuery(query, scope) : search,
      ),
    /** Sets the request's headers and then the upstream's, over any that the caller sent. */
    setHeaders(headers: HeaderMap, scope: Scope): void {
      if (ownNames.size === 0) return;
      // CGI-style servers read `x_user_id` as `x-user-id`.
      for (const sent in headers) if (ownNames.has(dashed(sent))) headers[sent] = undefined;
      for (const [name, template] of templates) headers[name] = fillText(template, scope, encodeForHeader);
      Object.assign(headers, upstream.headers);
    },
  };
}

/** What `explain` says of a request besides its URL and headers. */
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
    // `/users/` is another resource than `/users/7`, so an empty value counts as missing.
    else if (part.fallback !== undefined) path += encode(part.fallback);
    else throw missingValue(part);
  }
  if (hasDotSegment(path))
    throw new GatewayError('invalid_request', 'A value would put "." or ".." in the upstream path.');
  return path;
}

/**
 * A catch-all's value. To an upstream `7:join` and `4,9` are not `7%3Ajoin` and `4%2C9`, so each of these
 * delimiters stays as the caller spelt it in `remainder`. A `;` is always escaped, since it could cut the path.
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

/** A query string or a form. A list repeats its name. */
export function fillQuery(query: Record<string, Template>, scope: Scope): string {
  let text = '';
  for (const name in query) {
    const template = query[name] ?? [];
    const sole = soleValue(template);
    const value = sole ? resolve(sole, scope) : fillText(template, scope);
    if (value === undefined) continue;
    // With the name left out, "these ids" would turn into "everything" when there are none.
    // Only in the caller's own query does an empty list mean that the name was not given.
    const none = sole?.scope === 'query' ? [] : [''];
    for (const item of Array.isArray(value) ? (value.length > 0 ? value : none) : [value])
      text += `${text && '&'}${encode(name)}=${encode(toText(item))}`;
  }
  return text;
}

/** Percent-encodes what a header cannot carry or would lose, and `%` itself so that no two values collide. */
function encodeForHeader(text: string): string {
  return text.replace(/[^ -$&-~]+|^ | $/g, encode);
}
