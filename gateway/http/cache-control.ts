/** Lower-case directive names, each with its unquoted argument or the empty string. */
export type Directives = Map<string, string>;

const DIRECTIVE = /([^\s,="]+)(?:=(?:"((?:[^"\\]|\\.)*)"?|([^\s,]*)))?[^,]*/g;
const MAX_SECONDS = 2 ** 31;

/** Parses `Cache-Control`. If a directive is repeated, the first one counts. */
export function parseCacheControl(value: string | undefined): Directives {
  const directives: Directives = new Map();
  for (const [, name = '', quoted, bare] of value?.matchAll(DIRECTIVE) ?? []) {
    const key = name.toLowerCase();
    if (!directives.has(key)) directives.set(key, quoted?.replace(/\\(.)/g, '$1') ?? bare ?? '');
  }
  return directives;
}

export function formatCacheControl(directives: Directives): string {
  const format = (name: string, value: string) => {
    if (value === '') return name;
    return /^[\w-]+$/.test(value) ? `${name}=${value}` : `${name}="${value.replace(/["\\]/g, '\\$&')}"`;
  };
  return Array.from(directives, ([name, value]) => format(name, value)).join(', ');
}

/** Converts delta-seconds to milliseconds. Undefined if the text is not a non-negative integer. */
export function deltaSeconds(text: string | undefined): number | undefined {
  return text !== undefined && /^\d+$/.test(text) ? Math.min(Number(text), MAX_SECONDS) * 1000 : undefined;
}

/** Whether a header is addressed to a CDN, where it overrides `Cache-Control`. */
export function isTargetedCacheHeader(name: string): boolean {
  return name.endsWith('-cache-control') || name === 'surrogate-control' || name === 'x-accel-expires';
}
