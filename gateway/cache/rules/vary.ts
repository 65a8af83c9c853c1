import type { HeaderMap } from '../../core/call.ts';
import { digest } from '../../core/digest.ts';
import { commaList, header } from '../../http/headers.ts';

/** The header names in a reply's `Vary`, without the `ignoredVary` ones. Undefined for `Vary: *`. */
export function varyNames(headers: HeaderMap, ignoredVary: readonly string[]): string[] | undefined {
  const names = new Set(commaList(header(headers, 'vary')));
  return names.has('*') ? undefined : [...names].filter((name) => !ignoredVary.includes(name)).sort();
}

/**
 * Identifies a variant by the values of its `Vary` headers. It is a digest, since a cookie may be among them.
 */
export function variantOf(names: readonly string[], sent: () => HeaderMap): string {
  if (names.length === 0) return '';
  const headers = sent();
  return digest(JSON.stringify(names.map((name) => [name, keyedValue(name, header(headers, name))])));
}

/**
 * A header's value for use in a key. It is normalised only where the header's own syntax says that is safe.
 */
export function keyedValue(name: string, value: string | undefined): string | undefined {
  if (value === undefined || (name !== 'accept-language' && name !== 'accept-charset')) return value;
  return commaList(value.replace(/[ \t]/g, '')).join();
}
