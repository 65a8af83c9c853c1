import { validateHeaderName, validateHeaderValue } from 'node:http';
import type { HeaderMap } from '../core/call.ts';
import { UsageError } from './usage.ts';

/** The options of a command that takes a request. */
export const REQUEST_OPTIONS = {
  config: { type: 'string' },
  header: { type: 'string', short: 'H', multiple: true },
} as const;

export function readRequest([method, url, extra]: string[], headerLines: string[] = []) {
  if (!method || !url || extra)
    throw new UsageError('Give a method and a URL, such as GET /api/weather?city=Paris.');
  return {
    method: method.toUpperCase(),
    url: url.replace(/[^!-~]+/g, encodeURI),
    headers: toHeaders(headerLines),
    peer: '127.0.0.1',
    // So that an internal route can be reached too.
    isInProcess: true,
    encrypted: false,
  };
}

/** A repeated header is joined, as a server joins it. */
function toHeaders(lines: string[]): HeaderMap {
  const headers = new Map<string, string>();
  for (const [name, value] of lines.map(toHeader)) {
    const separator = name === 'cookie' ? '; ' : ', ';
    headers.set(name, headers.has(name) ? headers.get(name) + separator + value : value);
  }
  return Object.fromEntries(headers);
}

function toHeader(line: string): [name: string, value: string] {
  const colon = line.indexOf(':');
  if (colon < 1) throw new UsageError('A header is written --header "Name: value".');
  const name = line.slice(0, colon).trim().toLowerCase();
  const value = line.slice(colon + 1).trim();
  try {
    validateHeaderName(name);
    validateHeaderValue(name, value);
  } catch {
    throw new UsageError(`The header ${JSON.stringify(name)} has a character that HTTP does not allow.`);
  }
  return [name, value];
}
