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
    headers: Object.fromEntries(headerLines.map(toHeader)),
    peer: '127.0.0.1',
    // So that an internal route can be reached too.
    isInProcess: true,
    encrypted: false,
  };
}

function toHeader(line: string): [string, HeaderMap[string]] {
  const colon = line.indexOf(':');
  if (colon < 1) throw new UsageError('A header is written --header "Name: value".');
  return [line.slice(0, colon).trim().toLowerCase(), line.slice(colon + 1).trim()];
}
