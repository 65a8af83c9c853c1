/// <reference lib="es2024.string" />
import { unescape as decodeLeniently } from 'node:querystring';
import type { ParameterValues } from '../core/call.ts';

/** Percent-encodes text for a path segment or a query. */
export function encode(text: string): string {
  return encodeURIComponent(text.toWellFormed());
}

export function decodeQueryText(text: string): string {
  const spaced = text.includes('+') ? text.replaceAll('+', ' ') : text;
  return spaced.includes('%') ? decodeLeniently(spaced) : spaced;
}

/** Parses a query string. A repeated name gives a list. */
export function parseQuery(search: string): ParameterValues {
  const values: ParameterValues = {};
  for (let start = 0, end = 0; start < search.length; start = end + 1) {
    end = search.indexOf('&', start);
    if (end === -1) end = search.length;
    const pair = search.slice(start, end);
    const equals = pair.indexOf('=');
    const name = decodeQueryText(equals === -1 ? pair : pair.slice(0, equals));
    if (name === '' || name === '__proto__') continue;
    const value = equals === -1 ? '' : decodeQueryText(pair.slice(equals + 1));
    const earlier = own(values, name);
    if (Array.isArray(earlier)) earlier.push(value);
    else values[name] = earlier === undefined ? value : [earlier, value];
  }
  return values;
}

export function formatQuery(values: ParameterValues): string {
  let search = '';
  for (const name in values) {
    const value = values[name];
    for (const item of Array.isArray(value) ? value : [value]) {
      search += `${search && '&'}${encode(name)}=${encode(String(item))}`;
    }
  }
  return search;
}

/** Reads a key that a caller may have chosen, without finding inherited properties such as `constructor`. */
export function own<T>(record: Readonly<Record<string, T>>, name: string): T | undefined {
  return Object.hasOwn(record, name) ? record[name] : undefined;
}

// Servers variously split on `\`, cut a segment at `;`, `?`, `#` or NUL, and trim it.
const DOT_SEGMENT = /[/\\]\.\.?[\s+]*(?:[/\\;?#\0]|$)/;
const ESCAPE = /%[0-7][0-9a-f]/gi;
const MAX_DECODINGS = 3;

/** Whether any server could read a `.` or `..` segment in this path, even one that decodes it repeatedly. */
export function hasDotSegment(path: string): boolean {
  let text = path;
  for (let round = 0; round <= MAX_DECODINGS; round++) {
    if (DOT_SEGMENT.test(text)) return true;
    if (!text.includes('%')) return false;
    const decoded = text.replace(ESCAPE, decodeURIComponent);
    if (decoded === text) return false;
    text = decoded;
  }
  return true;
}
