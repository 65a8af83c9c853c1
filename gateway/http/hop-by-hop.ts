import type { HeaderMap } from '../core/call.ts';
import { header, listOf } from './headers.ts';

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

/** Gives a test for the headers of this message that concern only its own connection. */
export function hopByHop(headers: HeaderMap): (name: string) => boolean {
  const connection = header(headers, 'connection');
  if (connection === undefined || connection === 'keep-alive') return isAlways;
  const named = listOf(connection);
  return (name) => ALWAYS.has(name) || named.includes(name);
}
