import { describe, expect, test } from 'vitest';
import { NextRouteTable } from '../../gateway/server/next/route-table.ts';
import { scenario } from '../support/fixture.ts';

describe('another spelling of a guarded route, on an upstream with another name', () => {
  const start = (guarded, open, path = '/admin') =>
    scenario(
      `upstreams: { guarded: ${guarded}, open: ${open} }
auth: { keys: { apiKey: { keys: { app: a-key-for-tests-only-0123456789 } } } }
routes:
  admin: { path: ${path}, auth: keys, proxy: { upstream: guarded, path: ${path} } }
  rest: { path: "/[...rest]", proxy: { upstream: open } }`,
      (_, res) => res.end(),
    );
  const ORIGIN = '{ url: "${ORIGIN}" }';

  test.each([
    ['the same URL', ORIGIN, ORIGIN, 400],
    ['a base path below the other', '{ url: "${ORIGIN}/v1" }', ORIGIN, 400],
    ['a base path above the other', ORIGIN, '{ url: "${ORIGIN}/v1/" }', 400],
    ['base paths in two cases', '{ url: "${ORIGIN}/V1" }', '{ url: "${ORIGIN}/v1" }', 400],
    ['one target of a list', '{ url: ["http://127.0.0.1:1", "${ORIGIN}"] }', ORIGIN, 400],
    ['another name for loopback', '{ url: "http://localhost:${ORIGIN_PORT}" }', ORIGIN, 400],
    ['a Host header', '{ url: "http://127.0.0.1:1", host: "localhost:${ORIGIN_PORT}" }', ORIGIN, 400],
    ['base paths side by side', '{ url: "${ORIGIN}/v1" }', '{ url: "${ORIGIN}/v10" }', 200],
    ['another port', '{ url: "http://127.0.0.1:1" }', ORIGIN, 200],
  ])('%s', async (_, guarded, open, status) => {
    const { get } = await start(guarded, open);
    for (const path of ['/Admin', '/admin;x', '/%2561dmin']) expect((await get(path)).status).toBe(status);
    expect([(await get('/admin')).status, (await get('/Other')).status]).toEqual([401, 200]);
  });

  test('the lower case of a route that has capitals', async () => {
    const { get } = await start(ORIGIN, ORIGIN, '/myOrders');
    expect([(await get('/myOrders')).status, (await get('/myorders')).status]).toEqual([401, 400]);
  });
});

test.each([
  ['require: published', 400],
  ['failWhen: draft', 400],
  ['require: published, optional: true', 200],
])('another spelling of a composition whose step has %s gets %i', async (keys, status) => {
  const { get } = await scenario(
    `upstreams: { api: { url: "\${ORIGIN}" } }
routes:
  post: { path: /posts/first, compose: { post: { upstream: api, path: /posts/first, ${keys} } } }
  rest: { path: "/[...rest]", proxy: { upstream: api } }`,
    (_, res) => res.end(),
  );
  for (const path of ['/Posts/first', '/posts;a/first']) expect((await get(path)).status).toBe(status);
});

describe("another spelling of a Next app's path", () => {
  const tableFor = (layout) =>
    new NextRouteTable(
      {
        basePath: '',
        files: [],
        routes: ['/api/[[...all]]', '/api/shop/mine', '/api/shop/myOrders', '/api/notes/[id]', '/api/café'],
        middleware: [/^\/api\/shop\/admin(\/.*)?$/],
        ...layout,
      },
      `${layout?.basePath ?? ''}/api`,
      ['/api/shop/MINE'],
    );
  const verdict = (table, path) => {
    if (!table.owns(path)) return 'gateway';
    if (table.isLookalike(path)) return 'refused';
    return table.screens(path) ? 'middleware' : 'app';
  };

  test.each([
    ['app', ['shop/mine', 'shop/mine/', 'shop//mine', 'shop/myOrders', 'notes/%41', 'notes/A', 'caf%C3%A9']],
    ['refused', ['shop/%6dine', '%73hop/mine', 'shop/Mine', 'shop/mine;x', 'shop%2Fmine', 'shop/%256dine']],
    ['refused', ['shop/mine%20', 'shop/mine%2F', 'shop/myorders', 'Notes/1', 'notes%5C1']],
    ['middleware', ['shop/admin', 'shop/admin/A%20b', 'shop/admin%2Fx']],
    ['refused', ['shop/Admin', 'shop/admin;x/y', 'shop/%2561dmin', 'shop/%61dmin', 'shop/admin%5Cx']],
    ['gateway', ['shop/other', 'shop/Other%41', 'shop/mine/more', 'shop/MINE', 'shop/administer']],
  ])('%s: %j', (expected, paths) => {
    for (const path of paths) expect([path, verdict(tableFor(), `/api/${path}`)]).toEqual([path, expected]);
  });

  test('what a matcher leaves out is left out only in the case that it names', () => {
    const table = tableFor({ middleware: [/^\/(?!api\/public).*$/] });
    expect(['/api/public/A', '/api/PUBLIC/a'].map((path) => verdict(table, path))).toEqual([
      'gateway',
      'middleware',
    ]);
  });

  test('under a basePath and a locale', () => {
    const table = tableFor({ basePath: '/b', locale: 'en', middleware: [/^\/b\/[^/]+\/api\/admin$/] });
    const paths = ['admin', 'Admin', 'shop/%6dine', 'other'];
    expect(paths.map((path) => verdict(table, `/b/api/${path}`))).toEqual([
      'middleware',
      'refused',
      'refused',
      'gateway',
    ]);
  });
});
