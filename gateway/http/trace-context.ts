// The two headers of W3C Trace Context.

import type { HeaderMap } from '../core/call.ts';

export interface Traceparent {
  traceId: string;
  spanId: string;
  traceFlags: number;
}

/** Matches a `traceparent`. A comma would mean that the header was sent twice, which makes it invalid. */
const TRACEPARENT = /^([\da-f]{2})-([\da-f]{32})-([\da-f]{16})-([\da-f]{2})(-[^,]*)?$/;
const ALL_ZEROS = /^0+$/;
const CURRENT_VERSION = '00';
const FORBIDDEN_VERSION = 'ff';

const SAMPLED = 0b01;
/**
 * The flag that says that the trace id is random. It describes the id, so it stays set for the whole trace.
 */
export const RANDOM_TRACE_ID = 0b10;

const MAX_MEMBERS = 32;
const MAX_TRACESTATE_LENGTH = 512;
const LONG_MEMBER = 128;

/** The caller's span, unless the header is missing, repeated or malformed. */
export function parseTraceparent(value: HeaderMap[string]): Traceparent | undefined {
  const match = value && TRACEPARENT.exec(String(value));
  if (!match) return undefined;
  const [, version, traceId = '', spanId = '', flags = '', moreFields] = match;
  if (version === FORBIDDEN_VERSION) return undefined;
  // Only a later version may add fields.
  if (version === CURRENT_VERSION && moreFields !== undefined) return undefined;
  if (ALL_ZEROS.test(traceId) || ALL_ZEROS.test(spanId)) return undefined;
  return { traceId, spanId, traceFlags: Number.parseInt(flags, 16) };
}

/**
 * Writes a `traceparent`. As the standard asks, it has the version that this code knows, and no unknown
 * flags.
 */
export function formatTraceparent({ traceId, spanId, traceFlags }: Traceparent): string {
  const knownFlags = traceFlags & (SAMPLED | RANDOM_TRACE_ID);
  return `${CURRENT_VERSION}-${traceId}-${spanId}-0${knownFlags}`;
}

/** Removes a `traceparent` that is not valid, and a `tracestate` that has no valid one beside it. */
export function dropInvalidTraceContext(headers: HeaderMap): void {
  if (headers.traceparent === undefined && headers.tracestate === undefined) return;
  if (parseTraceparent(headers.traceparent)) return;
  headers.traceparent = undefined;
  headers.tracestate = undefined;
}

/** Fits a `tracestate` into the standard's limits by dropping whole members: long ones first, then the last. */
export function truncateTracestate(value: string): string {
  const members = value
    .split(',')
    .map((member) => member.trim())
    .filter(Boolean)
    .slice(0, MAX_MEMBERS);
  while (members.join(',').length > MAX_TRACESTATE_LENGTH) {
    const long = members.findLastIndex((member) => member.length > LONG_MEMBER);
    members.splice(long === -1 ? members.length - 1 : long, 1);
  }
  return members.join(',');
}
