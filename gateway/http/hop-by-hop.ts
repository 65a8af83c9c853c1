import type { HeaderMap } from '../core/call.ts';
import { commaList, header, without } from './headers.ts';

const ALWAYS = new Set([
  'connection',
  'keep-alive',
  'proxy-connection',
  'proxy-authenticate',
  'proxy-authentication-info',
  'proxy-authorization',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
]);
const isAlways = (name: string) => ALWAYS.has(name);

/** Makes a test for this message's hop-by-hop headers, which concern only its own connection. */
export function hopByHop(headers: HeaderMap): (name: string) => boolean {
  const connection = header(headers, 'connection');
  if (connection === undefined || connection === 'keep-alive' || connection === 'close') return isAlways;
  const named = commaList(connection);
  return (name) => ALWAYS.has(name) || named.includes(name);
}

const FRAMING = ['host', 'content-length'];

/**
 * Removes the headers that a request's `Connection` names, so that guards, cache and upstream all see the
 * same request.
 */
export function withoutNamedHops(headers: HeaderMap): HeaderMap {
  const isHopByHop = hopByHop(headers);
  if (isHopByHop === isAlways) return headers;
  return without(headers, (name) => isHopByHop(name) && !isAlways(name) && !FRAMING.includes(name));
}
