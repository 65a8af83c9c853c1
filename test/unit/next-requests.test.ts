import { expect, test, vi } from 'vitest';
import { readNumber } from '../../gateway/core/exact-number.ts';
import { parsePattern } from '../../gateway/routing/pattern.ts';
import { findDestination } from '../../gateway/server/next/rewrites.ts';
import { NextRouteTable } from '../../gateway/server/next/route-table.ts';

const ROUTES = ['/api/[[...all]]', '/api/deep/[...rest]'];

test.each([
  ['/v1/a/', { all: ['a'] }, '/api/a/'],
  ['/v1/a:b/c%2fd', { all: ['a:b', 'c/d'] }, '/api/a:b/c%2fd'],
  ['/latest', { rest: ['a?b'] }, '/api/deep/a%3Fb'],
  ['/', { all: ['home'] }, '/api/home'],
  ['/api/%61', { all: ['a'] }, undefined],
  // In the Pages Router a caller's query passes for parameters.
  ['/api', { all: ['admin', 'users'] }, undefined],
  ['/api/deep/a', { all: ['admin', 'users'], rest: ['a'] }, undefined],
])('%s with the parameters %j was rewritten to %s', (sent, params, path) => {
  expect(findDestination(sent, ROUTES.map(parsePattern), params)?.path).toBe(path);
});

test.each([
  ['/v1/a', '/api/a', ROUTES[0], false],
  ['/v1/deep/a', '/api/deep/a', ROUTES[1], false],
  ['/screened/admin', '/api/admin', ROUTES[0], false],
  ['/v1/admin', '/api/admin', ROUTES[0], true],
  ['/v1/Admin', '/api/Admin', ROUTES[0], true],
  ['/v1/mine', '/api/mine', ROUTES[0], true],
])("the rewrite of %s to %s at %s evades the app's guards: %s", (source, destination, running, evades) => {
  const middleware = [/^\/api\/admin/, /^\/screened/];
  const table = new NextRouteTable(
    { basePath: '', routes: [...ROUTES, '/api/mine'], files: [], middleware },
    '/api',
  );
  expect(table.isEvadedByRewrite(source, destination, parsePattern(running))).toBe(evades);
});

test("a long integer that one of Next's bundles has parsed is rounded by another", async () => {
  vi.resetModules();
  const other = await import('../../gateway/core/exact-number.ts');
  expect(other.readNumber).not.toBe(readNumber);
  expect(other.rounded({ id: readNumber('9007199254740993') })).toEqual({ id: 9007199254740992 });
});
