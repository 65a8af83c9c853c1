import type { HeaderMap } from '../core/call.ts';

/** A header's value, with repeated lines joined as a list. */
export function header(headers: HeaderMap, name: string): string | undefined {
  const value = headers[name];
  if (typeof value === 'string') return value;
  return Array.isArray(value) ? value.join(', ') : undefined;
}

/** The lower-cased members of a plain comma list, such as `Vary` or `Connection`. */
export function commaList(value: string | undefined): string[] {
  if (!value) return [];
  return value
    .split(',')
    .map((member) => member.trim().toLowerCase())
    .filter(Boolean);
}

/** The media type without its parameters, in lower case. */
export function mediaType(headers: HeaderMap): string {
  return header(headers, 'content-type')?.split(';', 1)[0]?.trim().toLowerCase() ?? '';
}

/** The q-value of each member of `Accept` or `Accept-Encoding`. */
export function preferences(value: string | undefined): Map<string, number> {
  const weights = new Map<string, number>();
  for (const member of commaList(value)) {
    const [name = '', ...parameters] = member.split(';').map((part) => part.trim());
    const weight = Number(parameters.find((parameter) => parameter.startsWith('q='))?.slice(2) ?? 1);
    weights.set(name, weight >= 0 ? Math.min(weight, 1) : 0);
  }
  return weights;
}

export function without(headers: HeaderMap, drop: (name: string) => boolean): HeaderMap {
  const kept: HeaderMap = {};
  for (const name in headers) if (!drop(name)) kept[name] = headers[name];
  return kept;
}

/**
 * Copies headers and adds more. In Node 20, a spread that is followed by a new key takes eight times as long.
 */
export const withHeaders = (headers: HeaderMap, more: HeaderMap): HeaderMap =>
  Object.assign({}, headers, more);

/** Adds a name to a `Vary` value unless it is covered already. */
export function addVary(vary: string | undefined, name: string): string {
  if (!vary) return name;
  const names = commaList(vary);
  return names.includes('*') || names.includes(name.toLowerCase()) ? vary : `${vary}, ${name}`;
}

/**
 * Headers for third-party content. It is served from the app's origin, so it must not be sniffed or run as a
 * page.
 */
export const SANDBOX_HEADERS = {
  'x-content-type-options': 'nosniff',
  'content-security-policy': "default-src 'none'; sandbox",
} as const;

export function isSafeMethod(method: string): boolean {
  return method === 'GET' || method === 'HEAD' || method === 'OPTIONS' || method === 'TRACE';
}

/**
 * Copies a string that will be kept. In V8, a substring keeps its whole parent alive, which size limits would
 * not count.
 */
export const detached = (text: string): string => Buffer.from(text).toString();

export function toWebHeaders(headers: HeaderMap): Headers {
  const web = new Headers();
  for (const [name, values = []] of Object.entries(headers)) {
    // `Headers` rejects HTTP/2's pseudo-headers, such as `:path`.
    if (!name.startsWith(':')) for (const value of [values].flat()) web.append(name, value);
  }
  return web;
}

export function fromWebHeaders(web: Headers): HeaderMap {
  const headers: HeaderMap = Object.fromEntries(web);
  if (headers['set-cookie'] !== undefined) headers['set-cookie'] = web.getSetCookie();
  return headers;
}
