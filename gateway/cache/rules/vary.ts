import type { HeaderMap } from '../../core/call.ts';
import { digest } from '../../core/digest.ts';
import { header, listOf } from '../../http/headers.ts';

/** The request headers that select this reply, less `settled` ones; nothing for `Vary: *`. */
export function varyNames(headers: HeaderMap, settled: readonly string[]): string[] | undefined {
  const names = new Set(listOf(header(headers, 'vary')));
  return names.has('*') ? undefined : [...names].filter((name) => !settled.includes(name)).sort();
}

/** Equal for requests that one variant may answer. Digested, since a cookie may be among the values. */
export function variantOf(names: readonly string[], sent: () => HeaderMap): string {
  if (names.length === 0) return '';
  const headers = sent();
  return digest(JSON.stringify(names.map((name) => [name, keyedValue(name, header(headers, name))])));
}

/** A header's value as a key holds it. Two spellings are one only where the field's own definition says so. */
export function keyedValue(name: string, value: string | undefined): string | undefined {
  if (value === undefined || (name !== 'accept-language' && name !== 'accept-charset')) return value;
  return listOf(value.replace(/[ \t]/g, '')).join();
}
