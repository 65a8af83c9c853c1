import { posix } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Matcher } from '../../gateway/routing/matcher.ts';
import { parsePattern, shapeOf } from '../../gateway/routing/pattern.ts';
import { formatQuery, hasDotSegment, parseQuery } from '../../gateway/routing/url.ts';

function matcherOf(paths) {
  const matcher = new Matcher();
  for (const path of paths) matcher.add(parsePattern(path), ['GET'], path);
  return matcher;
}

describe('matching', () => {
  const matcher = matcherOf(['/[[...all]]', '/a/[...rest]', '/a/[id]', '/a/b', '/a/[id]/c', '/é']);

  test.each([
    ['/a/b', '/a/b', {}],
    ['//a//b/', '/a/b', {}],
    ['/%61/b', '/a/b', {}],
    ['/%C3%A9', '/é', {}],
    ['/a/x%2Fy', '/a/[id]', { id: 'x/y' }],
    ['/a/b/c', '/a/[id]/c', { id: 'b' }],
    ['/a/b/d%20e', '/a/[...rest]', { rest: 'b/d e' }],
    ['/a', '/[[...all]]', { all: 'a' }],
    ['', '/[[...all]]', {}],
  ])('%s is %s', (path, value, params) => {
    const match = matcher.match(path, 'GET');
    expect([match.value, match.params]).toEqual([value, params]);
  });

  test('a method that the best path lacks does not fall to a catch-all', () => {
    const mixed = matcherOf(['/admin']);
    mixed.add(parsePattern('/[...rest]'), ['POST'], 'rest');
    expect(mixed.match('/admin', 'POST')).toMatchObject({ found: false, allowed: ['GET'] });
  });

  test('agrees with ranking every route, in whatever order they were added', () => {
    const word = fc.constantFrom('a', 'b');
    const pattern = fc
      .tuple(
        fc.array(fc.oneof(word, fc.constant('?')), { maxLength: 3 }),
        fc.constantFrom('', '[...r]', '[[...r]]'),
      )
      .map(([parts, tail]) => `/${[...parts.map((p, i) => (p === '?' ? `[p${i}]` : p)), tail].join('/')}`);
    const rank = (path, parts) => {
      let score = '';
      for (const [index, segment] of parsePattern(path).entries()) {
        if (segment.kind === 'optionalCatchAll') return `${score}2`;
        if (index >= parts.length || (segment.kind === 'static' && segment.text !== parts[index]))
          return undefined;
        if (segment.kind === 'catchAll') return `${score}2`;
        score += segment.kind === 'static' ? 0 : 1;
      }
      return score.length === parts.length ? score : undefined;
    };
    const routes = fc.uniqueArray(pattern, {
      selector: (path) => shapeOf(parsePattern(path)),
      maxLength: 12,
    });
    fc.assert(
      fc.property(routes, fc.array(word, { maxLength: 4 }), (paths, parts) => {
        const ranked = paths
          .map((path) => [rank(path, parts), path])
          .filter(([score]) => score !== undefined);
        const best = ranked.sort(([a], [b]) => (a < b ? -1 : 1))[0]?.[1];
        expect(matcherOf(paths).match(`/${parts.join('/')}`, 'GET')?.value).toBe(best);
      }),
    );
  });
});

describe('queries', () => {
  test('parse as URLSearchParams does', () => {
    const piece = fc.constantFrom('a', 'b', '=', '&', '+', '%20', '%C3%A9', '%', '%zz', 'constructor', ';');
    fc.assert(
      fc.property(fc.array(piece), (pieces) => {
        const reference = new URLSearchParams(pieces.join(''));
        const names = [...new Set(reference.keys())].filter(Boolean);
        const parsed = Object.entries(parseQuery(pieces.join(''))).map(([name, value]) => [
          name,
          [value].flat(),
        ]);
        expect(new Map(parsed)).toEqual(new Map(names.map((name) => [name, reference.getAll(name)])));
      }),
    );
  });

  test('survive formatting, so different values never share a cache key', () => {
    const text = fc.string({ unit: 'grapheme' });
    const name = text.filter((value) => value !== '' && value !== '__proto__');
    fc.assert(
      fc.property(fc.dictionary(name, fc.oneof(text, fc.array(text, { minLength: 2 }))), (values) => {
        expect(parseQuery(formatQuery(values))).toEqual(values);
      }),
    );
  });
});

describe('dot segments', () => {
  test.each([
    '/..',
    '/a/./b',
    '/%2e%2E/x',
    '/..%2fx',
    '/..;/x',
    '/a\\..\\x',
    '/%252e%252e/x',
    '/..%00',
    '/..%20/x',
  ])('%s hasDotSegment', (path) => expect(hasDotSegment(path)).toBe(true));

  test.each(['/a..b', '/.well-known/x', '/...', '/a%2Fb', '/100%25', '/v1.2/x.'])('%s does not', (path) => {
    expect(hasDotSegment(path)).toBe(false);
  });

  test('a path that passes stays under its base for a server that decodes twice', () => {
    const piece = fc.constantFrom('/', '\\', '.', '..', '%2e', '%2f', '%5c', '%25', '2e', ';', 'a');
    const decode = (text) => text.replace(/%(2e|2f|5c|25)/g, decodeURIComponent);
    fc.assert(
      fc.property(fc.array(piece, { maxLength: 8 }), (pieces) => {
        const path = `/${pieces.join('')}`;
        fc.pre(!hasDotSegment(path));
        const read = decode(decode(path))
          .replaceAll('\\', '/')
          .replace(/;[^/]*/g, '');
        expect(posix.normalize(`/base${read}`)).toMatch(/^\/base\//);
      }),
      { numRuns: 3000 },
    );
  });
});
