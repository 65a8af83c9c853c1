import { afterAll, describe, expect, test } from 'vitest';
import { MOUNTS } from '../support/gateway.ts';
import { startUpstream, until } from '../support/http.ts';
import { proxyScenario } from '../support/proxy.ts';

const KEY = 'an-injected-key-0123456789';

const ROUTES = `
version: 1
upstreams:
  own: { url: "\${UPSTREAM}/base", transparent: true }
  third:
    url: \${UPSTREAM}/base
    query: { key: "\${KEY}" }
    headers: { x-vendor-key: "\${KEY}" }
    forwardHeaders: [x-trace]
routes:
  cached: { path: /cached, cache: 1m, proxy: { upstream: third } }
  own:
    path: /own/[[...path]]
    methods: [GET, POST]
    proxy:
      upstream: own
      headers: { x-user-id: route, x-team: "\${query.team}" }
  third: { path: "/third/[[...path]]", methods: [GET, POST], proxy: { upstream: third } }
`;

// A server that no route names.
const bystander = await startUpstream((_, res) => res.end());
afterAll(() => bystander.close());

describe.each(MOUNTS)('%s', (mount) => {
  const scene = proxyScenario(mount, ROUTES, () => ({ env: { KEY } }));
  const received = (path, headers, status = 200) => {
    scene.answer((_, res) => res.writeHead(status, headers).end());
    return scene.request(path);
  };

  describe('request headers', () => {
    const personal = {
      cookie: 'a=1; b=2',
      authorization: 'Bearer mine',
      referer: 'https://app.test/me',
      'x-custom': 'caf\xe9',
    };
    const ordinary = { accept: 'text/csv', 'accept-language': 'fr', 'if-none-match': '"v1"', 'x-trace': 't' };
    const claimed = {
      'x-forwarded-for': '127.9.9.9',
      'x-forwarded-host': 'other.test',
      'x-forwarded-proto': 'https',
      forwarded: 'for=127.9.9.9',
      'x-real-ip': '127.9.9.9',
    };

    test('a third party learns nothing about the caller', async () => {
      const { headers } = await scene.sent('/api/third/x', {
        ...personal,
        ...ordinary,
        ...claimed,
        'x-vendor-key': 'mine',
      });
      expect(headers).toMatchObject({ ...ordinary, 'x-vendor-key': KEY });
      expect(Object.keys({ ...personal, ...claimed }).filter((name) => name in headers)).toEqual([]);
    });

    test('a transparent upstream gets everything, and the truth about the caller', async () => {
      const { headers } = await scene.sent('/api/own/x', { ...personal, ...ordinary, ...claimed });
      expect(headers).toMatchObject({
        ...personal,
        ...ordinary,
        'x-forwarded-for': '127.0.0.1',
        'x-forwarded-host': new URL(scene.gateway.url).host,
        'x-forwarded-proto': 'http',
      });
      expect(JSON.stringify(headers)).not.toMatch(/127\.9\.9\.9|other\.test/);
    });

    test('hop-by-hop headers stop at the gateway', async () => {
      const hop = {
        'x-hop': '1',
        'keep-alive': 'timeout=1',
        'proxy-authorization': 'Basic eA==',
        'proxy-connection': 'close',
        te: 'gzip',
      };
      const { headers } = await scene.sent('/api/own/x', { connection: 'close, X-Hop', ...hop });
      expect(Object.keys(hop).filter((name) => name in headers)).toEqual([]);
    });

    test.each([{ connection: 'x-user-id' }, { 'x-user-id': 'root' }, { 'X-User-Id': ['a', 'b'] }])(
      "with %j, the route's header arrives with the route's value",
      async (headers) => expect((await scene.sent('/api/own/x', headers)).headers['x-user-id']).toBe('route'),
    );

    test("the caller cannot supply a route's header that has no value, or a CGI twin of one", async () => {
      const { headers } = await scene.sent('/api/own/x', {
        'x-team': 'root',
        x_user_id: 'root',
        x_forwarded_for: 'root',
      });
      expect(JSON.stringify(headers)).not.toContain('root');
    });

    test('a reply to a request whose header was held back cannot be cached as if it had it', async () => {
      scene.answer((req, res) =>
        res.setHeader('vary', 'accept-language').end(req.headers['accept-language']),
      );
      await scene.request('/api/cached', {
        headers: { 'accept-language': 'fr', connection: 'accept-language' },
      });
      expect((await scene.request('/api/cached', { headers: { 'accept-language': 'fr' } })).text).toBe('fr');
    });

    test('a header cannot ask for a path or method that the route does not allow', async () => {
      const overrides = {
        'x-original-url': '/admin',
        'x-rewrite-url': '/admin',
        'x-http-method-override': 'DELETE',
      };
      const { headers } = await scene.sent('/api/own/x', { ...overrides, 'x-method-override': 'POST' });
      expect(Object.keys(overrides).filter((name) => name in headers)).toEqual([]);
      expect(headers['x-method-override']).toBe('POST');
    });

    test('a value cannot start a new header', async () => {
      const reply = await scene.request('/api/own/x?team=a%0D%0Ax-admin:%201%E2%82%AC');
      expect([200, 400]).toContain(reply.status);
      expect(scene.seen.filter(({ headers }) => 'x-admin' in headers)).toEqual([]);
    });

    test('names that every object has are ordinary names', async () => {
      const { headers } = await scene.sent('/api/own/x?__proto__=1&constructor=2', { constructor: 'c' });
      expect(headers.constructor).toBe('c');
    });
  });

  describe('reply headers', () => {
    const withOrigins = (text) =>
      text.replace('UPSTREAM', scene.upstream.url).replace('ELSEWHERE', bystander.url);
    const cookies = ['id=1; Path=/a; Expires=Wed, 01 Jan 2031 00:00:00 GMT', 'id=2; Path=/b'];
    const powerful = {
      'set-cookie': cookies,
      'access-control-allow-origin': '*',
      'clear-site-data': '"*"',
      'strict-transport-security': 'max-age=0',
      'service-worker-allowed': '/',
    };

    test('a transparent upstream keeps them all, and two cookies stay two headers', async () => {
      const own = { ...powerful, 'content-disposition': 'attachment; filename="caf\xe9"', 'x-custom': '1' };
      const { headers } = await received('/api/own/x', own);
      expect(headers).toMatchObject(own);
      expect(headers['content-security-policy']).toBeUndefined();
      expect(headers['x-request-id']).toBeTruthy();
    });

    test('bytes above ASCII survive beside a Content-Length', async () => {
      const name = Buffer.from('attachment; filename="日本.txt"').toString('latin1');
      const head = `HTTP/1.1 200 OK\r\nContent-Length: 2\r\nContent-Disposition: ${name}\r\nConnection: close`;
      scene.answer((req) => req.socket.end(`${head}\r\n\r\nok`, 'latin1'));
      expect((await scene.request('/api/own/x')).headers['content-disposition']).toBe(name);
    });

    test("a third party gets no power over the app's origin", async () => {
      const page = { 'content-type': 'text/html', 'content-security-policy': 'default-src *', etag: '"v1"' };
      const { headers } = await received('/api/third/x', { ...powerful, ...page });
      expect(Object.keys(powerful).filter((name) => name in headers)).toEqual([]);
      expect(headers).toMatchObject({ etag: '"v1"', 'x-content-type-options': 'nosniff' });
      expect(headers['content-security-policy']).toContain('sandbox');
    });

    test('hop-by-hop headers stop at the gateway', async () => {
      const hop = { 'x-hop': '1', 'proxy-authenticate': 'Basic', upgrade: 'h2c' };
      const { headers } = await received('/api/own/x', { connection: 'x-hop', ...hop });
      expect(Object.keys(hop).filter((name) => name in headers)).toEqual([]);
    });

    test.each([
      [`UPSTREAM/base/next?page=2&key=${KEY}#top`, '/api/third/next?page=2#top'],
      [`/base/next?key=${KEY}`, '/api/third/next'],
      [`sibling?key=${KEY}`, '/api/third/dir/sibling'],
      ['ELSEWHERE/a?b=c', 'ELSEWHERE/a?b=c'],
    ])('a redirect to %s is relayed as %s', async (target, expected) => {
      const location = withOrigins(target);
      const { status, headers } = await received('/api/third/dir/x', { location }, 302);
      const from = `${scene.gateway.url}/api/third/dir/x`;
      expect([status, new URL(headers.location, from).href]).toEqual([
        302,
        new URL(withOrigins(expected), from).href,
      ]);
      expect([scene.seen.length, bystander.hits()]).toEqual([1, 0]);
    });

    test.each([
      ['location', `UPSTREAM/outside?key=${KEY}`],
      ['location', `ELSEWHERE/?key=${KEY}`],
      ['location', `ELSEWHERE/login?next=${encodeURIComponent(`/base/x?key=${KEY}`)}`],
      ['content-location', `UPSTREAM/base/x?key=${KEY}`],
      ['link', `<UPSTREAM/base/x?page=2&key=${KEY}>; rel="next"`],
      ['refresh', `0; url=UPSTREAM/base/x?key=${KEY}`],
    ])('%s: %s does not give the injected key away', async (name, value) => {
      const reply = await received('/api/third/x', { [name]: withOrigins(value) }, 302);
      expect(JSON.stringify(reply.headers) + reply.text).not.toContain(KEY);
    });
  });

  test('the log holds no injected key', async () => {
    scene.answer((req) => req.socket.destroy());
    const { json } = await scene.request('/api/third/x');
    await until(() => scene.gateway.output().includes(json.requestId));
    expect(scene.gateway.output()).not.toContain(KEY);
  });
});

describe('behind a trusted proxy', () => {
  const routes = `
version: 1
trustedProxies: [127.0.0.1]
upstreams:
  own: { url: "\${UPSTREAM}", transparent: true, headers: { x-internal-key: ${KEY} } }
routes:
  own: { path: /own, proxy: { upstream: own } }
`;
  const scene = proxyScenario('in-process', routes);

  test("the proxy's word is passed on, and the client's own is not", async () => {
    const vouched = { 'x-forwarded-host': 'app.test', 'x-forwarded-proto': 'https' };
    const claimed = {
      x_forwarded_for: '127.9.9.9',
      'x-real-ip': '127.9.9.9',
      forwarded: 'for=127.9.9.9',
      x_internal_key: '127.9.9.9',
    };
    await scene.request('/api/own', {
      headers: { ...vouched, ...claimed, 'x-forwarded-for': '127.9.9.9, 127.0.0.7' },
    });
    const [{ headers }] = scene.seen;
    expect(headers).toMatchObject({ ...vouched, 'x-forwarded-for': '127.0.0.7, 127.0.0.1' });
    expect(JSON.stringify(headers)).not.toContain('127.9.9.9');
  });
});
