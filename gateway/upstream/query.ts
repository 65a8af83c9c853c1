import { decodeQueryText, formatQuery } from '../routing/url.ts';
import type { UpstreamConfig } from './settings.ts';

/**
 * Makes a function that appends a query to a path. The upstream's own entries replace the caller's of the
 * same name.
 */
export function queryAppender({ query }: UpstreamConfig): (path: string, search: string) => string {
  const injected = formatQuery(query);
  if (!injected) return (path, search) => (search ? `${path}?${search}` : path);
  const reserved = new Set(Object.keys(query).map(loosely));
  // Some servers also split a query at `;`.
  const isFree = (pair: string) =>
    pair !== '' &&
    !pair.split(';').some((part) => reserved.has(loosely(decodeQueryText(part.split('=', 1)[0] ?? ''))));
  return (path, search) => `${path}?${[...search.split('&').filter(isFree), injected].join('&')}`;
}

/**
 * Normalises a query name as servers variously do: they ignore case, read `key[]` as `key`, and turn dots and
 * spaces into `_`.
 */
function loosely(name: string): string {
  return name
    .trim()
    .toLowerCase()
    .replace(/\[\d*\]$/, '')
    .replace(/[. ]/g, '_');
}
