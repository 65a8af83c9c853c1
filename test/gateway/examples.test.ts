import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Ajv } from 'ajv';
import addFormats from 'ajv-formats';
import Stripe from 'stripe';
import { expect, onTestFinished, test } from 'vitest';
import { forThisTest, tally, times } from '../support/fixture.ts';
import { ROOT, startGateway, token } from '../support/gateway.ts';
import { bearer, keyPair } from '../support/guards.ts';
import { freePort, open, sendJson, startUpstream, until } from '../support/http.ts';
import { CLIENT_SECRET, startIdentity, Visitor } from '../support/identity.ts';
import { sha256 } from '../support/proxy.ts';

const EXAMPLES = join(ROOT, 'config/examples');

async function run(name, handler, envFor) {
  const upstream = await startUpstream(handler);
  onTestFinished(() => upstream.close());
  const gateway = await startGateway({ file: join(EXAMPLES, name) }, { env: envFor(upstream.url) });
  onTestFinished(() => gateway.close());
  return { upstream, gateway };
}

const accept = (_, res) => sendJson(res, { ok: true });

const TESTS = ['examples', 'sign-in/examples', 'paid-apis/sdks', 'paid-apis/use-chat'].map((name) =>
  join(import.meta.dirname, `${name}.test.ts`),
);

test.each(readdirSync(EXAMPLES).filter((name) => name.endsWith('.yaml')))('%s is run by a test', (name) => {
  const sources = TESTS.map((file) => readFileSync(file, 'utf8')).join();
  expect(sources).toMatch(new RegExp(`(test|describe)\\('${name}'`));
});

test('openweathermap.yaml', async () => {
  const KEY = 'an-openweathermap-key-for-tests';
  const slot = (time, temp, id, description) => ({
    dt: Date.parse(time) / 1000,
    main: { temp_min: temp, temp_max: temp + 1 },
    weather: [{ id, description }],
  });
  const now = {
    coord: { lon: 139.69, lat: 35.69 },
    weather: [{ id: 802, description: 'scattered clouds', icon: '03n' }],
    main: { temp: 10, humidity: 61 },
    wind: { speed: 5 },
    sys: { country: 'JP' },
    timezone: 9 * 3600,
    name: 'Tokyo',
  };
  const list = [
    slot('2026-12-01T12:00Z', 9, 800, 'clear sky'),
    slot('2026-12-01T15:00Z', 4, 804, 'overcast clouds'),
    slot('2026-12-02T03:00Z', 12, 500, 'light rain'),
    slot('2026-12-02T12:00Z', 7, 600, 'light snow'),
  ];
  const { upstream, gateway } = await run(
    'openweathermap.yaml',
    (req, res) => {
      const { pathname, searchParams } = new URL(req.url, 'http://127.0.0.1');
      if (searchParams.get('appid') !== KEY) return sendJson(res, { cod: 401 }, 401);
      if (pathname === '/data/2.5/forecast') return sendJson(res, { cod: '200', list });
      if (searchParams.get('q') === 'Tokyo') return sendJson(res, now);
      if (searchParams.get('q') === 'Sparse') return sendJson(res, { coord: now.coord, timezone: 0 });
      sendJson(res, { cod: '404', message: 'city not found' }, 404);
    },
    (url) => ({ OPENWEATHER_URL: url, OPENWEATHER_API_KEY: KEY }),
  );

  const metric = await gateway.request('/api/weather?city=Tokyo&appid=mine');
  expect(metric.json).toEqual({
    city: 'Tokyo',
    country: 'JP',
    temperature: 10,
    description: 'Scattered clouds',
    condition: 'partly-cloudy',
    isDay: false,
    humidity: 61,
    windSpeed: 18,
    units: { temperature: '°C', humidity: '%', windSpeed: 'km/h' },
    daily: [
      { date: '2026-12-01', description: 'Clear sky', condition: 'clear', min: 9, max: 10 },
      { date: '2026-12-02', description: 'Light rain', condition: 'rain', min: 4, max: 13 },
    ],
  });
  const imperial = await gateway.request('/api/weather?city=Tokyo&units=imperial');
  expect(imperial.json).toMatchObject({ temperature: 50, windSpeed: 11.2, units: { windSpeed: 'mph' } });
  expect(upstream.hits()).toBe(2);

  const sparse = await gateway.request('/api/weather?city=Sparse');
  const document = JSON.parse(readFileSync(join(ROOT, 'config/openapi.json'), 'utf8'));
  const shipped = document.components.schemas.WeatherResponse;
  const fits = addFormats(new Ajv({ strict: false })).compile(shipped);
  for (const reply of [metric, imperial, sparse]) expect(fits(reply.json) || fits.errors).toBe(true);

  const unknown = await gateway.request('/api/weather?city=Nowhere');
  expect(unknown.status).toBe(404);
  expect(unknown.text + gateway.output()).not.toContain(KEY);
});

test('backend-jwt.yaml', async () => {
  const key = keyPair('current');
  const { upstream, gateway } = await run(
    'backend-jwt.yaml',
    (req, res) =>
      sendJson(res, req.url === '/jwks' ? { keys: [key.jwk] } : { user: req.headers['x-user-id'] }),
    (url) => ({ BACKEND_URL: url, JWKS_URL: `${url}/jwks`, JWT_ISSUER: 'id' }),
  );
  const good = key.sign({ iss: 'id', aud: 'shop' });
  const order = (headers) => gateway.request('/api/shop/orders/7', { method: 'PUT', json: {}, headers });

  expect((await order({ ...bearer(good), 'x-user-id': 'root' })).json).toEqual({ user: 'ann' });
  expect((await order({ cookie: `token=${good}`, origin: gateway.url })).json).toEqual({ user: 'ann' });
  expect((await order({ cookie: `token=${good}`, origin: 'https://other.test' })).status).toBe(403);
  expect((await order(bearer(key.sign({ iss: 'id', aud: 'blog' })))).status).toBe(401);
  expect((await order({})).status).toBe(401);
  expect(upstream.hits('/orders/7')).toBe(2);
});

test('login.yaml', async () => {
  const identity = await forThisTest(startIdentity());
  const site = 'https://shop.test';
  const { upstream, gateway } = await run('login.yaml', accept, (url) => ({
    BACKEND_URL: url,
    PUBLIC_URL: site,
    OIDC_ISSUER: identity.issuer,
    OIDC_CLIENT_SECRET: CLIENT_SECRET,
  }));
  const visitor = new Visitor({ [site]: gateway.url, [identity.issuer]: identity.url });
  expect([
    (await gateway.request('/api/orders')).status,
    (await gateway.request('/api/home')).status,
  ]).toEqual([401, 200]);
  await visitor.signIn(site);
  await gateway.request('/api/orders/7', { headers: { cookie: visitor.cookieHeader(site) } });
  expect(upstream.requests.map(({ headers }) => headers.authorization)).toEqual([
    undefined,
    `Bearer ${identity.tokens[0]}`,
  ]);
});

test('third-party-key.yaml', async () => {
  const { upstream, gateway } = await run('third-party-key.yaml', accept, (url) => ({
    FILMS_URL: url,
    FILMS_KEY: 'a-key-of-the-film-service',
  }));
  for (const query of ['q=Alien', 'q=Alien&admin=1'])
    expect((await gateway.request(`/api/films?${query}`)).status).toBe(200);
  expect(upstream.requests).toMatchObject([
    { url: '/search?q=Alien', headers: { authorization: 'Bearer a-key-of-the-film-service' } },
  ]);
});

test('crud.yaml', async () => {
  let version = 0;
  const answer = (req, res) => sendJson(res, req.method === 'GET' ? version : ++version);
  const { gateway } = await run('crud.yaml', answer, (url) => ({ BACKEND_URL: url }));
  const read = () =>
    Promise.all(['', '/7'].map(async (path) => (await gateway.request(`/api/posts${path}`)).json));
  await read();
  await gateway.request('/api/posts/7', { method: 'PUT', json: {} });
  expect(await read()).toEqual([1, 1]);
  await gateway.request('/api/posts', { method: 'POST', json: {} });
  expect(await read()).toEqual([2, 1]);
});

test('graphql.yaml', async () => {
  const answer = (_, res, { body }) => {
    const { code } = JSON.parse(body).variables;
    sendJson(
      res,
      code === 'XX' ? { errors: [{}] } : { data: { country: code === 'FR' ? { name: 'France' } : null } },
    );
  };
  const { gateway } = await run('graphql.yaml', answer, (url) => ({ GRAPHQL_URL: url }));
  const replies = await Promise.all(
    ['FR', 'ZZ', 'XX'].map((code) => gateway.request(`/api/countries/${code}`)),
  );
  expect([replies[0].json, replies[1].status, replies[2].status]).toEqual([{ name: 'France' }, 404, 502]);
});

test('several-instances.yaml', async () => {
  const stopped = `http://127.0.0.1:${await freePort()}`;
  const { gateway } = await run('several-instances.yaml', accept, (url) => ({
    BACKEND_A: stopped,
    BACKEND_B: url,
  }));
  expect(
    tally(await times(20, () => gateway.request('/api/shop/orders', { method: 'POST', json: {} }))),
  ).toEqual({ 200: 20 });
});

test('signed-like.yaml', async () => {
  const { upstream, gateway } = await run('signed-like.yaml', accept, (url) => ({
    BACKEND_URL: url,
    BACKEND_TOKEN: 'a-backend-token',
  }));
  const like = (query) => gateway.request(`/api/posts/like?${query}`, { method: 'POST' });

  expect((await like(`token=${token('like', { post_id: 7 })}&post_id=8`)).status).toBe(200);
  expect((await like('post_id=8')).json.code).toBe('signature_missing');
  expect(upstream.requests).toMatchObject([
    { method: 'POST', url: '/posts/7/likes', headers: { authorization: 'Bearer a-backend-token' } },
  ]);
});

test('stripe-webhook.yaml', async () => {
  const secret = 'whsec_a-webhook-secret-for-tests';
  const { upstream, gateway } = await run('stripe-webhook.yaml', accept, (url) => ({
    BACKEND_URL: url,
    STRIPE_WEBHOOK_SECRET: secret,
  }));
  const payload = '{\n  "id": "evt_1",\n  "amount": 1.0\n}';
  const headers = { 'stripe-signature': Stripe.webhooks.generateTestHeaderString({ payload, secret }) };
  const deliver = (body) => gateway.request('/api/webhooks/stripe', { method: 'POST', headers, body });

  expect((await deliver(payload)).status).toBe(200);
  expect((await deliver(payload.replace('1.0', '9.0'))).status).toBe(401);
  expect(upstream.requests).toMatchObject([{ url: '/events/stripe', body: Buffer.from(payload) }]);
});

test('event-stream.yaml', async () => {
  const { upstream, gateway } = await run(
    'event-stream.yaml',
    (req, res) => {
      res.writeHead(200, { 'content-type': 'text/event-stream' });
      res.write(`data: after ${req.headers['last-event-id']}\n\n`);
    },
    (url) => ({ BACKEND_URL: url }),
  );
  const { req, response } = open(gateway.url, '/api/events/news', { headers: { 'last-event-id': '41' } });
  req.end();

  expect(String(await once(await response, 'data'))).toBe('data: after 41\n\n');
  expect(upstream.requests).toMatchObject([{ url: '/topics/news/events', closed: false }]);
  req.destroy();
  await until(() => upstream.requests[0].closed);
  expect((await gateway.request('/api/events/secrets')).status).toBe(400);
});

test('large-upload.yaml', async () => {
  const key = 'an-api-key-for-tests-only-0123456789';
  const { upstream, gateway } = await run('large-upload.yaml', accept, (url) => ({
    STORAGE_URL: url,
    STUDIO_API_KEY: key,
  }));
  const body = randomBytes(30 * 1024 * 1024);
  const put = (options) => gateway.request('/api/files/film.mp4', { method: 'PUT', ...options });

  expect((await put({ body, headers: { 'x-api-key': key } })).status).toBe(200);
  expect((await put({ body: 'x' })).status).toBe(401);
  expect(upstream.requests.map((seen) => [seen.url, sha256(seen.body), seen.headers['x-api-key']])).toEqual([
    ['/uploads/studio/film.mp4', sha256(body), undefined],
  ]);
});
