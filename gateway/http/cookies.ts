import type { HeaderMap } from '../core/call.ts';

/**
 * Trims a cookie's name of only the spaces and tabs that HTTP allows before it. `trim` would also remove a
 * no-break space, so a cookie that the browser never checked could pass for a `__Secure-` or `__Host-` one.
 */
function trimName(name: string): string {
  return name.replace(/^[ \t]+/, '').trimEnd();
}

export function cookiePairs({ cookie = '' }: HeaderMap): [name: string, value: string][] {
  const pairs: [string, string][] = [];
  for (const pair of (Array.isArray(cookie) ? cookie.join(';') : cookie).split(';')) {
    const equals = pair.indexOf('=');
    if (pair.trim())
      pairs.push([trimName(pair.slice(0, Math.max(0, equals))), pair.slice(equals + 1).trim()]);
  }
  return pairs;
}

/** The value of the first cookie with that name. Browsers send the one with the most specific path first. */
export function cookieValue(headers: HeaderMap, name: string): string | undefined {
  const [, value = ''] = cookiePairs(headers).find((pair) => pair[0] === name) ?? [];
  return (value.startsWith('"') && value.endsWith('"') ? value.slice(1, -1) : value) || undefined;
}

/** The `Cookie` header without the cookies that `drop` selects. Undefined if none is left. */
export function cookiesWithout(headers: HeaderMap, drop: (name: string) => boolean): string | undefined {
  const kept = cookiePairs(headers).filter(([name]) => !drop(name));
  return kept.map(([name, value]) => (name ? `${name}=${value}` : value)).join('; ') || undefined;
}

export const cookieNames = (headers: HeaderMap): string[] => cookiePairs(headers).map(([name]) => name);
