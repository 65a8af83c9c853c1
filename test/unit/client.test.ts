import { gzipSync } from 'node:zlib';
import { QueryClient } from '@tanstack/query-core';
import { build } from 'esbuild';
import fc from 'fast-check';
import { HttpResponse, http } from 'msw';
import { setupServer } from 'msw/node';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { ApiError, createClient, imageLoader } from '../../gateway/client/index.ts';
import { barrier } from '../support/http.ts';

const origin = 'http://127.0.0.1:1';
const server = setupServer();
const api = createClient({ origin });
const answer = (resolver) => server.use(http.all(`${origin}/*`, resolver));
const echo = () =>
  answer(async ({ request }) =>
    HttpResponse.json({
      method: request.method,
      url: request.url,
      headers: Object.fromEntries(request.headers),
      body: await request.text(),
    }),
  );
const failure = (call) =>
  call.then(
    () => expect.unreachable(),
    (error) => error,
  );

beforeAll(() => server.listen({ onUnhandledRequest: 'error' }));
afterEach(() => server.resetHandlers());
afterAll(() => server.close());

describe('URLs', () => {
  const { url } = createClient();

  test.each([
    ['/api/a/[id]', { params: { id: 'x/y?z#$&' } }, '/api/a/x%2Fy%3Fz%23%24%26'],
    ['/api/a/[id]', { params: { id: 0 } }, '/api/a/0'],
    ['/api/a/[...rest]', { params: { rest: 'b c/é.jpg' } }, '/api/a/b%20c/%C3%A9.jpg'],
    ['/api/a/[[...rest]]', {}, '/api/a'],
    ['/[[...rest]]', {}, '/'],
    [
      '/api/a',
      { query: { z: false, b: [1, 2], gone: undefined, a: '&=' } },
      '/api/a?a=%26%3D&b=1&b=2&z=false',
    ],
    ['/api/a?token=t', { query: { width: 320 } }, '/api/a?token=t&width=320'],
  ])('%s with %j', (path, values, expected) => {
    expect(url(path, values)).toBe(expected);
  });

  test.each([
    ['/api/[id]', {}],
    ['/api/[constructor]', {}],
    ['/api/[id]', { id: '..' }],
    ['/api/[...id]', { id: 'a/../b' }],
    ['/[...id]', { id: '/elsewhere' }],
  ])('%s refuses %j', (path, params) => {
    expect(() => url(path, { params })).toThrow(/The path parameter "\w+" cannot be/);
  });

  test('any text survives as one segment and one query value', () => {
    const text = fc.string({ unit: 'binary', minLength: 1 }).filter((value) => !/^\.\.?$/.test(value));
    fc.assert(
      fc.property(text, (value) => {
        const parsed = new URL(url('/api/[id]/x', { params: { id: value }, query: { q: value } }), origin);
        expect(parsed.pathname.split('/').map(decodeURIComponent)).toEqual(['', 'api', value, 'x']);
        expect([...parsed.searchParams]).toEqual([['q', value]]);
      }),
    );
  });

  test('a built URL can be called, and gets the origin once', async () => {
    echo();
    const built = api.url('/api/[id]', { params: { id: '[id]' }, query: { a: 1 } });
    expect((await api.get(built)).url).toBe(`${origin}/api/%5Bid%5D?a=1`);
  });

  test('the image loader takes the smallest width that is enough', () => {
    const src = '/api/image/a.jpg?token=t#widths=320,640,1280';
    expect([16, 640, 641, 3840].map((width) => imageLoader({ src, width }))).toEqual(
      [320, 640, 1280, 1280].map((width) => `/api/image/a.jpg?token=t&width=${width}`),
    );
    expect(imageLoader({ src: '/api/a.jpg#widths=320', width: 1 })).toBe('/api/a.jpg?width=320');
    expect(imageLoader({ src: '/logo.svg', width: 1 })).toBe('/logo.svg?width=1&snap=up');
  });
});

describe('calls', () => {
  test.each(['post', 'put', 'patch', 'delete'])('%s sends JSON', async (method) => {
    echo();
    expect(await api[method]('/api/a', { json: { n: 1 } })).toMatchObject({
      method: method.toUpperCase(),
      headers: { 'content-type': 'application/json' },
      body: '{"n":1}',
    });
  });

  test("a call's headers go over the client's, and other bodies go as they are", async () => {
    echo();
    const client = createClient({ origin: `${origin}/`, headers: { authorization: 'a', 'x-kept': 'b' } });
    const seen = await client.post('/api/a', {
      headers: { Authorization: 'c' },
      body: new URLSearchParams('d=e'),
    });
    expect(seen).toMatchObject({
      url: `${origin}/api/a`,
      headers: { authorization: 'c', 'x-kept': 'b' },
      body: 'd=e',
    });
    expect(seen.headers['content-type']).toMatch(/x-www-form-urlencoded/);
  });

  test('replies are read by their type', async () => {
    answer(() => HttpResponse.text('{}'));
    expect(await api.get('/api/a')).toBe('{}');
    answer(() => new HttpResponse(null, { status: 204 }));
    expect(await api.get('/api/a')).toBeUndefined();
    answer(() => new HttpResponse(new Uint8Array([0, 255]), { headers: { 'content-type': 'image/png' } }));
    expect([...new Uint8Array(await (await api.get('/api/a')).arrayBuffer())]).toEqual([0, 255]);
    expect((await api.request('GET', '/api/a')).bodyUsed).toBe(false);
  });

  test.each(['text/x-ndjson', 'text/plain; name=a.json'])('%s is text', async (type) => {
    answer(() => new HttpResponse('{}\n{}', { headers: { 'content-type': type } }));
    expect(await api.get('/api/a')).toBe('{}\n{}');
  });

  test('a stream can be the body', async () => {
    echo();
    expect((await api.post('/api/a', { body: new Blob(['bytes']).stream() })).body).toBe('bytes');
  });

  test('an abort rejects as it does with fetch, also when TanStack Query cancels', async () => {
    const arrived = barrier();
    answer(() => new Promise(() => arrived.open()));
    const queries = new QueryClient();
    let call;
    const queryFn = ({ signal }) => {
      call = api.get('/api/a', { signal });
      return call;
    };
    queries.prefetchQuery({ queryKey: ['a'], queryFn });
    await arrived.opened;
    await queries.cancelQueries();
    expect((await failure(call)).name).toBe('AbortError');
  });
});

describe('errors', () => {
  const problem = (status, body, headers = {}) =>
    answer(() =>
      HttpResponse.json(body, {
        status,
        headers: { 'content-type': 'application/problem+json', ...headers },
      }),
    );

  test("the gateway's problem details become fields", async () => {
    const errors = [{ in: 'query', field: 'city', message: 'is required' }];
    problem(400, { code: 'invalid_request', detail: 'city is required.', requestId: 'r1', errors });
    const error = await failure(api.get('/api/a'));
    expect(error).toBeInstanceOf(ApiError);
    expect(error).toMatchObject({
      status: 400,
      code: 'invalid_request',
      message: 'city is required.',
      requestId: 'r1',
      errors,
      retryAfter: undefined,
    });
  });

  test('Retry-After is read as seconds or as a date', async () => {
    const waitFor = async (value) => {
      problem(429, { code: 'rate_limited', requestId: 'r' }, { 'retry-after': value });
      return (await failure(api.get('/api/a'))).retryAfter;
    };
    expect(await waitFor('17')).toBe(17);
    expect(await waitFor(new Date(Date.now() + 3_600_000).toUTCString())).toBeCloseTo(3600, -2);
    expect(await waitFor(new Date(0).toUTCString())).toBe(0);
    expect(await waitFor('soon')).toBeUndefined();
  });

  test("an upstream's error keeps its body and gets no code", async () => {
    problem(409, { code: 'theirs' }, { 'x-request-id': 'r2' });
    expect(await failure(api.get('/api/a'))).toMatchObject({
      status: 409,
      code: undefined,
      requestId: 'r2',
      body: { code: 'theirs' },
    });
  });

  test.each([
    { requestId: 'theirs', errors: { name: ['is required'] } },
    { requestId: 'theirs', code: 'Invalid', errors: { name: ['is required'] } },
    { requestId: 'theirs', code: 1042 },
  ])("an upstream's problem %j is not taken for the gateway's", async (body) => {
    problem(400, body, { 'x-request-id': 'ours' });
    expect(await failure(api.get('/api/a'))).toMatchObject({
      code: undefined,
      errors: [],
      requestId: 'ours',
      body,
    });
  });

  test('an error with a broken body is still an ApiError', async () => {
    answer(
      () => new HttpResponse('<html>', { status: 502, headers: { 'content-type': 'application/json' } }),
    );
    expect(await failure(api.get('/api/a'))).toMatchObject({ name: 'ApiError', status: 502 });
  });

  test('a network failure is not', async () => {
    answer(() => HttpResponse.error());
    expect(await failure(api.get('/api/a'))).toBeInstanceOf(TypeError);
  });
});

test('the whole client bundles for a browser in under 2 kB gzipped', async () => {
  const { outputFiles, metafile } = await build({
    entryPoints: ['gateway/client/index.ts'],
    bundle: true,
    minify: true,
    format: 'esm',
    platform: 'browser',
    write: false,
    metafile: true,
  });
  expect(Object.keys(metafile.inputs).filter((file) => !file.startsWith('gateway/client/'))).toEqual([]);
  expect(gzipSync(outputFiles[0].contents).length).toBeLessThan(2048);
});
