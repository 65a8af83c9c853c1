import type { HeaderMap } from '../../core/call.ts';
import { header } from '../../http/headers.ts';

/** The part of a body to send. `end` is inclusive. */
export type ByteRange = { start: number; end: number } | 'unsatisfiable';

/**
 * The byte range that a request asks of a stored body. Undefined means send it all, as for multiple ranges.
 */
export function requestedRange(request: HeaderMap, stored: HeaderMap, length: number): ByteRange | undefined {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/i.exec(header(request, 'range') ?? '') ?? [];
  if (!first && !last) return undefined;
  if (length === 0 || !ifRangeMatches(header(request, 'if-range'), stored)) return undefined;
  if (!first) {
    const suffixLength = Number(last);
    if (suffixLength === 0) return 'unsatisfiable';
    return { start: Math.max(0, length - suffixLength), end: length - 1 };
  }
  const start = Number(first);
  const end = last ? Number(last) : Infinity;
  if (end < start) return undefined;
  return start >= length ? 'unsatisfiable' : { start, end: Math.min(end, length - 1) };
}

/**
 * Whether a request's range is in units that only the upstream knows, such as `items=0-9` or PostgREST's
 * `0-9`.
 */
export function asksForOtherUnits(request: HeaderMap): boolean {
  const range = header(request, 'range');
  return range !== undefined && !/^bytes=/i.test(range);
}

/** Evaluates `If-Range`. A client can join parts only of identical bytes, so a weak ETag never matches. */
function ifRangeMatches(condition: string | undefined, stored: HeaderMap): boolean {
  if (condition === undefined) return true;
  return condition === header(stored, condition.startsWith('"') ? 'etag' : 'last-modified');
}
