import { ROOT_CONTEXT, trace } from '@opentelemetry/api';
import { BasicTracerProvider } from '@opentelemetry/sdk-trace-base';
import fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { firstSpanIds } from '../../gateway/telemetry/tracing/ids.ts';

const SAMPLERS = ['always_on', 'always_off', 'traceidratio'].flatMap((name) => [name, `parentbased_${name}`]);
const traceId = fc
  .uint8Array({ minLength: 16, maxLength: 16 })
  .filter((id) => id.some(Boolean))
  .map((id) => Buffer.from(id).toString('hex'));
const caller = fc.record({
  traceId,
  spanId: fc.constant('b7ad6b7169203331'),
  traceFlags: fc.constantFrom(0, 1),
  isRemote: fc.constant(true),
});

afterEach(() => vi.unstubAllEnvs());

test.each([...SAMPLERS, '', 'jaeger_remote'])('the sampler "%s" decides as it does in the SDK', (name) => {
  const share = fc.constantFrom('', '0', '0.1', '.5', ' 0.9 ', '1', '2', '-1', 'half');
  fc.assert(
    fc.property(share, fc.option(caller, { nil: undefined }), (ratio, parent) => {
      vi.stubEnv('OTEL_TRACES_SAMPLER', name).stubEnv('OTEL_TRACES_SAMPLER_ARG', ratio);
      const ours = firstSpanIds(process.env)(parent);
      const idGenerator = { generateTraceId: () => ours.traceId, generateSpanId: () => ours.spanId };
      const within = parent ? trace.setSpanContext(ROOT_CONTEXT, parent) : ROOT_CONTEXT;
      const theirs = new BasicTracerProvider({ idGenerator }).getTracer('sdk').startSpan('', {}, within);
      expect(ours).toEqual(theirs.spanContext());
    }),
    { numRuns: 300 },
  );
});

test('ids stay whole and distinct across many refills of random bytes', () => {
  const next = firstSpanIds({});
  const ids = Array.from({ length: 5000 }, () => next(undefined)).flatMap(({ traceId, spanId }) => [
    traceId,
    spanId,
  ]);
  expect(new Set(ids).size).toBe(10_000);
  expect(ids.every((id, at) => new RegExp(`^[\\da-f]{${at % 2 ? 16 : 32}}$`).test(id))).toBe(true);
});
