import type { HeaderMap } from '../../core/call.ts';
import { header } from '../../http/headers.ts';

/** `end` is inclusive. */
export type ByteRange = { start: number; end: number } | 'unsatisfiable';

/** The one range that a request asks of a stored body. Nothing means all of it, as for several ranges. */
export function requestedRange(request: HeaderMap, stored: HeaderMap, length: number): ByteRange | undefined {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/i.exec(header(request, 'range') ?? '') ?? [];
  if ((!first && !last) || length === 0 || !stillHolds(header(request, 'if-range'), stored)) return undefined;
  if (!first)
    return Number(last) === 0
      ? 'unsatisfiable'
      : { start: Math.max(0, length - Number(last)), end: length - 1 };
  const start = Number(first);
  const end = last ? Number(last) : Infinity;
  if (end < start) return undefined;
  return start >= length ? 'unsatisfiable' : { start, end: Math.min(end, length - 1) };
}

/** Whether a request has a range that only the upstream can cut, such as `items=0-9`, or PostgREST's `0-9`. */
export function asksForOtherUnits(request: HeaderMap): boolean {
  const range = header(request, 'range');
  return range !== undefined && !/^bytes=/i.test(range);
}

/** Parts may be joined only if the bytes are the same, so a weak tag never holds. */
function stillHolds(condition: string | undefined, stored: HeaderMap): boolean {
  if (condition === undefined) return true;
  return condition === header(stored, condition.startsWith('"') ? 'etag' : 'last-modified');
}
