import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { decodeRecord, encodeRecord } from '../../gateway/cache/records.ts';
import { isNotModified } from '../../gateway/cache/rules/conditional.ts';
import { requestedRange } from '../../gateway/cache/rules/range.ts';
import { limitLifetime } from '../../gateway/cache/rules/restrict.ts';
import { requestDirectives, satisfies } from '../../gateway/cache/rules/reuse.ts';
import { standardPolicy } from '../../gateway/cache/rules/standard-policy.ts';
import { variantOf } from '../../gateway/cache/rules/vary.ts';
import { parseJson } from '../../gateway/core/parse-json.ts';
import { formatCacheControl, parseCacheControl } from '../../gateway/http/cache-control.ts';
import { parseHttpDate } from '../../gateway/http/dates.ts';

const NOW = Date.UTC(2026, 0, 15);
const date = (seconds) => new Date(NOW + seconds * 1000).toUTCString();
const admit = (headers, { status = 200, credentials = 'none', perUser = false } = {}) =>
  standardPolicy(perUser).admit({ status, headers }, { credentials, requestedAt: NOW, receivedAt: NOW });
const secondsLeft = (headers, options) => {
  const freshness = admit(headers, options)?.freshness;
  return freshness && (freshness.bornAt + freshness.freshFor - NOW) / 1000;
};

describe('RFC 9111', () => {
  test.each([
    [{ 'cache-control': 'max-age=60' }, 60],
    [{ 'cache-control': 'max-age=60, s-maxage=5' }, 5],
    [{ 'cache-control': 'x="max-age=900", MAX-AGE="60"' }, 60],
    [{ 'cache-control': 'max-age=60', age: '50, 0' }, 10],
    [{ 'cache-control': 'max-age=60', date: date(-20) }, 40],
    [{ 'cache-control': 'max-age=60', age: 'old' }, 60],
    [{ 'cache-control': 'max-age=-1' }, undefined],
    [{ 'cache-control': 'max-age=60, private' }, undefined],
    [{ 'cache-control': 'max-age=60, no-store' }, undefined],
    [{ 'cache-control': 'max-age=60, no-cache', etag: '"a"' }, 0],
    [{ 'cache-control': 'no-store', 'cdn-cache-control': 'max-age=30' }, 30],
    [{ 'cache-control': 'max-age=60', 'cdn-cache-control': 'private' }, undefined],
    [{ 'cache-control': 'max-age=60', 'cdn-cache-control': 'max-age=5, &&' }, 60],
    [{ expires: date(30), date: date(0) }, 30],
    [{ expires: '0' }, undefined],
    [{ 'last-modified': date(-1000), date: date(0) }, 100],
    [{}, undefined],
  ])('%j is fresh for %s s', (headers, seconds) => expect(secondsLeft(headers)).toBe(seconds));

  test('credentials narrow what is stored', () => {
    const authorized = { credentials: 'authorization' };
    expect(secondsLeft({ 'cache-control': 'max-age=60' }, authorized)).toBeUndefined();
    expect(secondsLeft({ 'cache-control': 'public, max-age=60' }, authorized)).toBe(60);
    expect(secondsLeft({ 'cache-control': 'private, max-age=60' }, { ...authorized, perUser: true })).toBe(
      60,
    );
    expect(secondsLeft({ 'last-modified': date(-1000) }, { credentials: 'cookie' })).toBeUndefined();
  });

  test('must-revalidate cancels stale use', () => {
    const { freshness } = admit({ 'cache-control': 'max-age=1, must-revalidate, stale-if-error=60' });
    expect(freshness.staleIfError).toBe(0);
    expect(satisfies(freshness, NOW + 2000, parseCacheControl('max-stale'))).toBe(false);
  });

  test.each([
    [10, {}, true],
    [60, {}, false],
    [10, { pragma: 'no-cache' }, false],
    [10, { 'cache-control': 'max-age=5' }, false],
    [10, { 'cache-control': 'min-fresh=55' }, false],
    [70, { 'cache-control': 'max-stale=20' }, true],
  ])('at %s of 60 s, a request with %j is satisfied: %s', (age, headers, expected) => {
    const { freshness } = admit({ 'cache-control': 'max-age=60' });
    expect(satisfies(freshness, NOW + age * 1000, requestDirectives(headers))).toBe(expected);
  });

  test.each([
    [{ 'if-none-match': '"x,y", W/"a"' }, true],
    [{ 'if-none-match': '*' }, true],
    [{ 'if-none-match': '"b"', 'if-modified-since': date(0) }, false],
    [{ 'if-modified-since': date(-10) }, true],
    [{ 'if-modified-since': date(-11) }, false],
  ])('%j is not modified: %s', (request, expected) => {
    expect(isNotModified(request, { etag: '"a"', 'last-modified': date(-10) })).toBe(expected);
  });

  test('all three date forms', () => {
    const forms = [
      'Sun, 06 Nov 1994 08:49:37 GMT',
      'Sunday, 06-Nov-94 08:49:37 GMT',
      'Sun Nov  6 08:49:37 1994',
    ];
    expect(forms.map(parseHttpDate)).toEqual(Array(3).fill(784_111_777_000));
  });
});

describe('properties', () => {
  const directive = fc.constantFrom(
    'max-age',
    's-maxage',
    'stale-if-error',
    'stale-while-revalidate',
    'public',
    'x',
  );
  const argument = fc.oneof(
    fc.constant(''),
    fc.nat().map((n) => `=${n}`),
    fc.string().map((text) => `=${text}`),
  );
  const control = fc
    .array(fc.tuple(directive, argument))
    .map((list) => list.map((d) => d.join('')).join(', '));

  test('Cache-Control survives being written out again', () => {
    fc.assert(
      fc.property(control, (text) => {
        const parsed = parseCacheControl(text);
        expect(parseCacheControl(formatCacheControl(parsed))).toEqual(parsed);
      }),
    );
  });

  test('any headers give finite times or no entry', () => {
    const junk = fc.option(fc.string(), { nil: undefined });
    const headers = fc.record({
      'cache-control': control,
      'cdn-cache-control': junk,
      age: junk,
      expires: junk,
      date: junk,
    });
    fc.assert(
      fc.property(headers, (given) => {
        for (const value of Object.values(admit(given)?.freshness ?? {}))
          expect(Number.isFinite(+value)).toBe(true);
      }),
    );
  });

  test('no lifetime, fresh and stale together, outlives the limit', () => {
    fc.assert(
      fc.property(control, fc.nat(5000), (text, limit) => {
        const headers = limitLifetime(
          { 'cache-control': text, 'cdn-cache-control': 'max-age=9999' },
          limit,
          NOW,
        );
        const seconds = (name) => Number(parseCacheControl(headers['cache-control']).get(name) ?? 0);
        const stale = Math.max(seconds('stale-if-error'), seconds('stale-while-revalidate'));
        expect(Math.max(seconds('max-age'), seconds('s-maxage')) + stale).toBeLessThanOrEqual(limit);
        expect(Object.keys(headers)).toEqual(['cache-control']);
      }),
    );
  });

  test('a range lies within the body', () => {
    const bound = fc.oneof(fc.constant(''), fc.nat(40), fc.bigInt(0n, 10n ** 30n));
    fc.assert(
      fc.property(bound, bound, fc.nat(30), (first, last, length) => {
        const range = requestedRange({ range: `bytes=${first}-${last}` }, {}, length);
        if (typeof range !== 'object') return;
        expect(0 <= range.start && range.start <= range.end && range.end < length).toBe(true);
      }),
    );
  });

  test('different header values are different variants', () => {
    const value = fc.option(fc.constantFrom('', 'a', 'b', 'a,b', '"', 'a"],["y","b'), { nil: undefined });
    const headers = fc.record({ x: value, y: value });
    fc.assert(
      fc.property(headers, headers, (a, b) => {
        expect(variantOf(['x', 'y'], () => a) === variantOf(['x', 'y'], () => b)).toBe(
          a.x === b.x && a.y === b.y,
        );
      }),
    );
  });

  test('a record comes back from Redis whole, or not at all', () => {
    const { headers, freshness } = admit({ 'cache-control': 'max-age=60', link: ['a', 'b'] });
    fc.assert(
      fc.property(fc.uint8Array(), fc.nat(), (bytes, cut) => {
        const identity = {
          vary: [],
          variant: '',
          subjects: ['route:a'],
          mark: { local: 3, shared: 7 },
          checked: 3,
          revision: 2,
        };
        const entry = { kind: 'entry', status: 200, headers, body: Buffer.from(bytes), tagIsOurs: true };
        const stored = encodeRecord({ ...entry, ...freshness, ...identity });
        expect(decodeRecord(stored, 3)).toEqual({ ...entry, ...freshness, ...identity });
        expect(decodeRecord(stored.subarray(0, cut % stored.length), 3)).toBeUndefined();
        expect(decodeRecord(Buffer.concat([Buffer.of(2), stored.subarray(1)]), 3)).toBeUndefined();
      }),
    );
  });

  test('JSON parses as JSON.parse does, up to its depth limit', () => {
    const depthOf = (v) =>
      v && typeof v === 'object' ? 1 + Math.max(0, ...Object.values(v).map(depthOf)) : 0;
    fc.assert(
      fc.property(fc.json(), (text) => {
        const depth = depthOf(JSON.parse(text));
        expect(parseJson(Buffer.from(text), depth, { uniqueKeys: true })).toEqual(JSON.parse(text));
        if (depth > 0) expect(() => parseJson(Buffer.from(text), depth - 1)).toThrow('nested');
      }),
    );
  });
});
