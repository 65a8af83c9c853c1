import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  formatTraceparent,
  parseTraceparent,
  truncateTracestate,
} from '../../../gateway/http/trace-context.ts';
import { forThisTest, scenario } from '../../support/fixture.ts';
import { startUpstream } from '../../support/http.ts';

const ROUTES = `
upstreams: { own: { url: "\${ORIGIN}", transparent: true }, other: { url: "\${ORIGIN}" } }
routes:
  own: { path: /own, proxy: { upstream: own } }
  other: { path: /other, proxy: { upstream: other } }
  step: { path: /step, compose: { a: { upstream: own, parse: text } } }`;
const [TRACE, PARENT] = ['0af7651916cd43dd8448eb211c80319c', 'b7ad6b7169203331'];
const IDS = `${TRACE}-${PARENT}`;
const VALID = `00-${IDS}-01`;
const FUTURE = `cc-${IDS}-01-what-comes-later`;
const INVALID = [
  undefined,
  '',
  [VALID, VALID],
  [FUTURE, FUTURE],
  VALID.toUpperCase(),
  `ff-${IDS}-01`,
  `00-${IDS}-01-more`,
  `cc-${IDS}-01.more`,
  `00-${IDS}-1`,
  `00-${'0'.repeat(32)}-${PARENT}-01`,
  `00-${TRACE}-${'0'.repeat(16)}-01`,
];

/** Gives a function that sends the two headers, and returns what the upstream got for them. */
async function hop({ traced }) {
  const collector = traced && (await forThisTest(startUpstream((_, res) => res.end())));
  const env = traced ? { OTEL_EXPORTER_OTLP_ENDPOINT: collector.url } : {};
  const { get, origin } = await scenario(ROUTES, (_, res) => res.end('ok'), { env });
  return async (traceparent, tracestate, path = '/own') => {
    const headers = Object.entries({ traceparent, tracestate }).filter(([, value]) => value !== undefined);
    expect((await get(path, Object.fromEntries(headers))).status).toBe(200);
    const seen = origin.requests.at(-1).headers;
    return [seen.traceparent, seen.tracestate];
  };
}

describe('with tracing off', () => {
  test('a valid pair passes unchanged, whatever its version and flags', async () => {
    const send = await hop({ traced: false });
    for (const traceparent of [VALID, FUTURE, `00-${IDS}-ff`])
      for (const path of ['/own', '/step'])
        expect(await send(traceparent, 'a=1, b=2', path)).toEqual([traceparent, 'a=1, b=2']);
  });

  test('without a valid traceparent neither header passes', async () => {
    const send = await hop({ traced: false });
    for (const traceparent of INVALID) expect(await send(traceparent, 'a=1')).toEqual([undefined, undefined]);
  });
});

describe('with tracing on', () => {
  test('the trace goes on in version 00, under a new parent, with only the known flags', async () => {
    const send = await hop({ traced: true });
    const flagsSent = [
      [VALID, '01'],
      [FUTURE, '01'],
      [`00-${IDS}-00`, '00'],
      [`00-${IDS}-02`, '02'],
      [`00-${IDS}-09`, '01'],
      [`00-${IDS}-ff`, '03'],
    ];
    for (const [traceparent, flags] of flagsSent) {
      const child = expect.stringMatching(`^00-${TRACE}-(?!${PARENT})[0-9a-f]{16}-${flags}$`);
      for (const path of ['/own', '/other', '/step'])
        expect(await send(traceparent, 'a=1', path)).toEqual([child, 'a=1']);
    }
  });

  test('without a valid traceparent a new trace starts, and the old tracestate is dropped', async () => {
    const send = await hop({ traced: true });
    const fresh = expect.stringMatching(`^00-(?!${TRACE}|0{32})[0-9a-f]{32}-[0-9a-f]{16}-01$`);
    for (const traceparent of INVALID) expect(await send(traceparent, 'a=1')).toEqual([fresh, undefined]);
  });

  test('tracestate keeps its order, and loses what is malformed or beyond the limits', async () => {
    const send = await hop({ traced: true });
    const members = (count, value) => Array.from({ length: count }, (_, index) => `k${index}=${value}`);
    const cases = [
      [['b=2', 'a=1'], 'b=2,a=1'],
      ['b=2 ,,\tt@v=1', 'b=2,t@v=1'],
      ['b=2,UPPER=1,bare,c=x=y', 'b=2'],
      ['a=new,a=old', 'a=new'],
      ['', undefined],
      [members(32, 1).join(), members(32, 1).join()],
      [members(33, 1).join(), members(32, 1).join()],
      [
        [`long=${'x'.repeat(200)}`, ...members(4, 'y'.repeat(100))].join(),
        members(4, 'y'.repeat(100)).join(),
      ],
      [members(6, 'y'.repeat(100)).join(), members(4, 'y'.repeat(100)).join()],
    ];
    for (const [sent, received] of cases) expect((await send(VALID, sent))[1]).toBe(received);
  });
});

test('whatever parses is written as a valid header with the same ids', () => {
  const hex = (length) => fc.stringMatching(new RegExp(`^[1-9a-e][0-9a-f]{${length - 1}}$`));
  fc.assert(
    fc.property(hex(2), hex(32), hex(16), hex(2), (version, traceId, spanId, flags) => {
      const written = formatTraceparent(parseTraceparent(`${version}-${traceId}-${spanId}-${flags}`));
      expect(parseTraceparent(written)).toEqual({ traceId, spanId, traceFlags: Number(`0x${flags}`) % 4 });
    }),
  );
});

test('a truncated tracestate is within the limits, and holds only whole members, in order', () => {
  fc.assert(
    fc.property(fc.array(fc.integer({ min: 1, max: 256 }), { minLength: 1, maxLength: 40 }), (lengths) => {
      const members = lengths.map((length, index) => `k${index}=${'v'.repeat(length)}`);
      const truncated = truncateTracestate(members.join());
      const kept = truncated.split(',');
      expect(truncated.length).toBeLessThanOrEqual(512);
      expect(kept).toEqual(members.slice(0, 32).filter((member) => kept.includes(member)));
    }),
  );
});
