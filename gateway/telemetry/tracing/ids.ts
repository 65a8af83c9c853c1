import { randomBytes } from 'node:crypto';
import { type SpanContext, TraceFlags } from '@opentelemetry/api';
import type { Env } from '../../config/environment.ts';

const [TRACE_ID_BYTES, SPAN_ID_BYTES] = [16, 8];

let bytes = Buffer.alloc(0);
let digits = '';
let used = 0;

function draw(length: number): string {
  if (used + length > bytes.length) {
    bytes = randomBytes(16_384);
    digits = bytes.toString('hex');
    used = 0;
  }
  used += length;
  return digits.slice(2 * (used - length), 2 * used);
}

/** A trace id as a share of all ids. It is the SDK's rule, so that services with one ratio pick the same traces. */
function shareOf(id: Buffer, start: number): number {
  let folded = 0;
  for (let at = start; at < start + TRACE_ID_BYTES; at += 4) folded ^= id.readInt32BE(at);
  return (folded >>> 0) / 2 ** 32;
}

/** The ids of a span within `parent`'s trace, sampled if that is. */
export function childOf({ traceId, traceFlags, traceState }: SpanContext): SpanContext {
  return { traceId, spanId: draw(SPAN_ID_BYTES), traceFlags, traceState };
}

/** Gives the ids of a request's first span, sampled as `OTEL_TRACES_SAMPLER` says. */
export function firstSpanIds(env: Env): (caller: SpanContext | undefined) => SpanContext {
  const written = env.OTEL_TRACES_SAMPLER?.trim().toLowerCase() ?? '';
  const [, followsCaller, kind = 'always_on'] = /^(parentbased_)?(always_on|always_off|traceidratio)$/.exec(
    written,
  ) ?? [written, true];
  const share = Number(env.OTEL_TRACES_SAMPLER_ARG?.trim() || 1);
  const ratio = kind === 'traceidratio' && share >= 0 ? share : Number(kind !== 'always_off');
  const flagsFor = (id: Buffer, start: number) =>
    shareOf(id, start) < ratio ? TraceFlags.SAMPLED : TraceFlags.NONE;

  return (caller) => {
    if (caller && followsCaller) return childOf(caller);
    if (caller) return childOf({ ...caller, traceFlags: flagsFor(Buffer.from(caller.traceId, 'hex'), 0) });
    const traceId = draw(TRACE_ID_BYTES);
    const traceFlags = flagsFor(bytes, used - TRACE_ID_BYTES);
    return { traceId, spanId: draw(SPAN_ID_BYTES), traceFlags, traceState: undefined };
  };
}
