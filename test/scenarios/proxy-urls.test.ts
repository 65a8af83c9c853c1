import fc from 'fast-check';
import { afterAll, describe, expect, test } from 'vitest';
import { MOUNTS } from '../support/gateway.ts';
import { startUpstream } from '../support/http.ts';
import { proxyScenario, rawExchange } from '../support/proxy.ts';

const KEY = 'an-injected-key-0123456789';

// The upstream's port is chosen after the build and arrives through the environment, in every test here.
const ROUTES = `
version: 1
upstreams:
  own: { url: "\${UPSTREAM}/base", transparent: true }
  third: { url: "\${UPSTREAM}/base", query: { key: "\${KEY}" } }
auth:
  staff: { apiKey: { keys: { ann: "\${KEY}" } } }
routes:
  admin: { path: "/own/admin/[[...path]]", auth: staff, proxy: { upstream: own, path: /admin } }
  own: { path: "/own/[[...path]]", proxy: { upstream: own } }
  third: { path: "/third/[[...path]]", methods: [GET, POST], proxy: { upstream: third } }
  filled:
    path: /filled/[id]
    proxy:
      upstream: own
      path: /items/\${params.id}/parts/\${query.part:-all}
      query: { q: "\${query.q}" }
  tail: { path: "/tail/[...file]", proxy: { upstream: own, path: "/files/\${params.file}" } }
`;

/** The path that the most forgiving of servers would arrive at. */
function resolvedLeniently(url) {
  const decode = (text) =>
    text.replace(/%([0-9a-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
  const path = decode(url.split('?')[0])
    .replaceAll('\\', '/')
    .replace(/;[^/]*/g, '');
  const segments = [];
  for (const segment of path.split('/')) {
    if (segment === '..') segments.pop();
    else if (segment !== '.' && segment !== '') segments.push(segment);
  }
  return `/${segments.join('/')}/`;
}

// A server that no route names.
const bystander = await startUpstream((_, res) => res.end());
afterAll(() => bystander.close());

describe.each(MOUNTS)('%s', (mount) => {
  const scene = proxyScenario(mount, ROUTES, () => ({ env: { KEY } }));
  const underNext = mount === 'next start';

  describe('URLs', () => {
    test.each([
      '',
      '/a%2Fb',
      '/caf%C3%A9',
      '/a;v=1/b:c@d,e',
      '/a%20b+c',
      '/%2525',
      '/..a/b..',
      '?path=x',
      '?url=x&token=y',
    ])('%j reaches the upstream as sent', async (rest) => {
      expect((await scene.sent(`/api/own${rest}`)).url).toBe(`/base${rest}`);
    });

    test.each([
      ['?q=a%20b&flag&q=2', '?q=a+b&q=2&flag='],
      ['?c=a,b&bad=%FF', '?c=a%2Cb&bad=%EF%BF%BD'],
      ['?a[]=1&nxtPx=1', '?a%5B%5D=1'],
    ])('the query %s is kept, unless Next has respelled it as %s', async (query, respelled) => {
      expect((await scene.sent(`/api/own/x${query}`)).url).toBe(`/base/x${underNext ? respelled : query}`);
    });

    test.each(['/a//b', '/dir/'])('%s is kept, unless Next redirects it', async (rest) => {
      const reply = await scene.request(`/api/own${rest}`);
      if (underNext && rest.includes('//')) expect([reply.status, scene.seen]).toEqual([308, []]);
      else expect(scene.seen).toMatchObject([{ url: `/base${rest}` }]);
    });

    test.each([
      '/../secret',
      '/%2e%2e/secret',
      '/.%2E/secret',
      '/..%2fsecret',
      '/..;/secret',
      '/..%3b/secret',
      '/..%5csecret',
      '/a\\..\\..\\secret',
      '\\..\\secret',
      '/a/%2e%2e%2f%2e%2e/secret',
      '/..',
      '/..#',
      '/%c0%ae%c0%ae/secret',
    ])('%s goes nowhere', async (rest) => {
      for (const route of ['own', 'tail']) {
        expect([308, 400, 404]).toContain((await scene.request(`/api/${route}${rest}`)).status);
      }
      expect(scene.seen).toEqual([]);
    });

    test("no path or value leaves the upstream's base path", async () => {
      const pieces = fc.constantFrom(
        ...'a . .. / // \\ ; %2e %2E %2f %5c %3b %25 %00 %09 %3f %23 # ? @ : %'.split(' '),
      );
      const text = fc.array(pieces, { maxLength: 6 }).map((parts) => parts.join(''));
      const places = fc.constantFrom(
        ['/api/own/', '/base/'],
        ['/api/tail/', '/base/files/'],
        ['/api/filled/', '/base/items/'],
        ['/api/filled/1?part=', '/base/items/1/parts/'],
      );
      let forwarded = 0;
      await fc.assert(
        fc.asyncProperty(places, text, async ([prefix, base], rest) => {
          scene.seen.length = 0;
          expect((await scene.request(prefix + rest)).status).toBeLessThan(500);
          for (const { url } of scene.seen) expect(resolvedLeniently(url).slice(0, base.length)).toBe(base);
          forwarded += scene.seen.length;
        }),
      );
      expect(forwarded).toBeGreaterThan(50);
    });

    test.each(['%61dmin/x', '/admin/x', 'admin%2Fx', 'admin;a/x', 'admin\\x', 'Admin/x'])(
      '%s, another spelling of a guarded path, does not fall to the open route around it',
      async (rest) => {
        expect([308, 400, 401]).toContain((await scene.request(`/api/own/${rest}`)).status);
        expect(scene.seen).toEqual([]);
      },
    );

    test('neither the request target nor Host chooses the upstream', async () => {
      const { host } = new URL(bystander.url);
      const head = `GET ${bystander.url}/api/own/x HTTP/1.1\r\nHost: ${host}\r\nConnection: close\r\n\r\n`;
      expect(await rawExchange(scene.gateway.url, head)).toMatch(/^HTTP\/1.1 [234]/);
      const seen = await scene.sent('/api/own/x', { host });
      expect(seen.headers.host).toBe(`127.0.0.1:${scene.upstream.port}`);
      expect(bystander.hits()).toBe(0);
    });

    test('values stay text in the path and the query', async () => {
      const value = encodeURIComponent('a?b#c&d=${KEY}');
      const { url } = await scene.sent(`/api/filled/${value}?q=${value}&extra=1`);
      const { pathname, searchParams } = new URL(url, scene.upstream.url);
      expect(pathname.split('/').map(decodeURIComponent)).toEqual([
        '',
        'base',
        'items',
        'a?b#c&d=${KEY}',
        'parts',
        'all',
      ]);
      expect([...searchParams]).toEqual([['q', 'a?b#c&d=${KEY}']]);
    });

    test("the upstream's own query wins, however the caller spells the name", async () => {
      const { url } = await scene.sent('/api/third/x?key=mine&%6bey=mine&a=1');
      expect([...new URL(url, scene.upstream.url).searchParams].sort()).toEqual([
        ['a', '1'],
        ['key', KEY],
      ]);
    });

    test('a URL over the limit is 414', async () => {
      expect((await scene.request(`/api/own/x?q=${'a'.repeat(9000)}`)).json.code).toBe('url_too_long');
    });
  });
});
