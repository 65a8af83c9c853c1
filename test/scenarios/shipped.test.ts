import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Ajv2020 } from 'ajv/dist/2020.js';
import sharp from 'sharp';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { forecast } from '../../demo/forecast.ts';
import { failure } from '../../demo/open-meteo.ts';
import { startStandIns } from '../../demo/stand-ins.ts';
import { MOUNTS, ROOT, startGateway, token } from '../support/gateway.ts';
import { barrier, request, until } from '../support/http.ts';
import { hasRedis, startRedis } from '../support/redis.ts';

const file = join(ROOT, 'config/routes.yaml');
const response = JSON.parse(readFileSync(join(ROOT, 'config/openapi.json'), 'utf8')).components.schemas
  .WeatherResponse;
const fitsResponse = new Ajv2020({ validateFormats: false, allowUnionTypes: true }).compile(response);
const stores = hasRedis ? ['memory', 'Redis'] : ['memory'];

let standIns;
let openMeteo;
beforeAll(async () => {
  standIns = await startStandIns();
  ({ openMeteo } = standIns);
});
beforeEach(() => {
  openMeteo.intercept = undefined;
  openMeteo.forecast.requests.length = 0;
  openMeteo.geocoding.requests.length = 0;
  Object.assign(openMeteo.load, { peak: 0, refused: 0 });
});
afterAll(() => standIns?.close());

/** Answers forecast calls with the text that `rewrite` makes of the stand-in's own reply. */
function rewriteForecast(rewrite) {
  openMeteo.intercept = ({ pathname, searchParams }) =>
    pathname === '/v1/forecast'
      ? { type: 'application/json', body: rewrite(forecast(searchParams)) }
      : undefined;
}

const refusal = ({ status, json }) => [status, json.code];

describe.each(MOUNTS.flatMap((mount) => stores.map((store) => [mount, store])))(
  '%s with %s',
  (mount, store) => {
    let redis;
    let gateway;
    beforeAll(async () => {
      redis = store === 'Redis' ? await startRedis() : undefined;
      gateway = await startGateway(
        { file },
        { mount, env: { ...standIns.env, REDIS_URL: redis?.url ?? '' } },
      );
      await until(async () => (await gateway.request('/api/health')).json.status === 'ok');
    });
    afterAll(async () => {
      await gateway?.close();
      await redis?.close();
    });

    const ask = (city, more = '') => gateway.request(`/api/weather?city=${encodeURIComponent(city)}${more}`);
    async function weather(city, more) {
      const reply = await ask(city, more);
      expect(reply.status, reply.text).toBe(200);
      expect(fitsResponse(reply.json), JSON.stringify(fitsResponse.errors)).toBe(true);
      return reply.json;
    }

    describe('weather', () => {
      test('gives the readings in either units, from one pair of calls', async () => {
        rewriteForecast((reply) => {
          Object.assign(reply.current, {
            temperature_2m: 20,
            relative_humidity_2m: 0,
            wind_speed_10m: 100,
            weather_code: 61,
            is_day: 0,
          });
          reply.daily.temperature_2m_min[1] = -40;
          return JSON.stringify(reply);
        });
        const metric = await weather('Paris');
        expect(metric).toMatchObject({
          city: 'Paris',
          country: 'France',
          temperature: 20,
          description: 'Light rain',
          isDay: false,
          humidity: 0,
          windSpeed: 100,
          units: { temperature: '°C', windSpeed: 'km/h' },
        });
        expect(metric.daily).toHaveLength(7);
        const imperial = await weather('Paris', '&units=imperial');
        expect(imperial).toMatchObject({
          temperature: 68,
          windSpeed: 62.1,
          units: { temperature: '°F', windSpeed: 'mph' },
        });
        expect(imperial.daily[1].min).toBe(-40);

        const again = await ask('Paris', '&units=metric&utm_source=x');
        expect(again.headers['cache-status']).toMatch(/hit/);
        expect(again.headers['cache-control']).toMatch(/max-age=300/);
        expect([openMeteo.geocoding.requests.length, openMeteo.forecast.requests.length]).toEqual([1, 1]);
      });

      test('takes accents, spaces and a country', async () => {
        expect(await weather('são paulo')).toMatchObject({ city: 'São Paulo' });
        expect(await weather('Paris, US')).toMatchObject({ country: 'United States' });
      });

      test('an unknown city is 404, and asks for no forecast', async () => {
        expect(refusal(await ask('Atlantis&count=0'))).toEqual([404, 'not_found']);
        expect(openMeteo.geocoding.requests[0].searchParams.get('name')).toBe('Atlantis&count=0');
        expect(openMeteo.forecast.requests).toEqual([]);
      });

      test('bad parameters are 400, and cost no quota', async () => {
        const { status, json } = await gateway.request('/api/weather?units=kelvin');
        expect([status, json.errors.map(({ field }) => field)]).toEqual([400, ['city', 'units']]);
        expect(openMeteo.geocoding.requests).toEqual([]);
      });

      test.each(['metric', 'imperial'])('nulls stay null in %s units', async (units) => {
        const reply = await weather('Longyearbyen', `&units=${units}`);
        expect(reply).toMatchObject({
          temperature: null,
          humidity: null,
          windSpeed: null,
          description: 'Unknown',
        });
        expect(reply.daily.map(({ min, max }) => [min, max])).toEqual(Array(7).fill([null, null]));
      });

      test('a null in one day shifts no other, and an unlisted code has a fallback', async () => {
        const daily = {
          time: ['2026-12-01', '2026-12-02'],
          weather_code: [4, 0],
          temperature_2m_min: [null, 0],
          temperature_2m_max: [1, null],
        };
        rewriteForecast((reply) => JSON.stringify({ ...reply, daily }));
        expect((await weather('Berlin')).daily).toMatchObject([
          { date: '2026-12-01', description: 'Unknown', min: null, max: 1 },
          { date: '2026-12-02', description: 'Clear sky', min: 0, max: null },
        ]);
      });

      test('omitted coordinates are 0', async () => {
        await weather('Greenwich');
        expect(await weather('Null Island')).toMatchObject({ country: null });
        const asked = openMeteo.forecast.requests.map(
          ({ searchParams }) => `${searchParams.get('latitude')},${searchParams.get('longitude')}`,
        );
        expect(asked).toEqual(['51.48,0', '0,0']);
      });

      test('one day, or none, is still a list', async () => {
        const daily = {
          time: ['2026-12-01'],
          weather_code: [3],
          temperature_2m_min: [1],
          temperature_2m_max: [2],
        };
        rewriteForecast((reply) => JSON.stringify({ ...reply, daily }));
        expect((await weather('Lisbon')).daily).toMatchObject([{ description: 'Overcast', min: 1, max: 2 }]);
        rewriteForecast((reply) => JSON.stringify({ ...reply, daily: undefined }));
        expect((await weather('Mumbai')).daily).toEqual([]);
      });

      test('invalid JSON with status 200 is 502, and is never cached', async () => {
        rewriteForecast(
          (reply) => `${JSON.stringify(reply).slice(0, 90)}Unexpected error while streaming data: timeout`,
        );
        expect(refusal(await ask('Tokyo'))).toEqual([502, 'upstream_failed']);
        openMeteo.intercept = undefined;
        expect(await weather('Tokyo')).toMatchObject({ city: 'Tokyo' });
        expect([openMeteo.geocoding.requests.length, openMeteo.forecast.requests.length]).toEqual([1, 2]);
      });

      test("a burst stays under Open-Meteo's limit of five calls at once", async () => {
        const cities = [
          'London',
          'Zürich',
          'Reykjavík',
          'New York',
          'San Francisco',
          'Nairobi',
          'Singapore',
          'Sydney',
        ];
        const held = barrier();
        openMeteo.intercept = () => held.opened;
        const remaining = async () => Number(/;r=(\d+)/.exec((await ask('')).headers.ratelimit)[1]);
        let expected = (await remaining()) - cities.length;
        const replies = Promise.all(cities.map((city) => weather(city)));
        // The rate limit's count shows when the gateway has taken in the whole burst.
        await until(async () => openMeteo.load.now >= 2 && (await remaining()) <= --expected);
        held.open();
        expect((await replies).map(({ city }) => city)).toEqual(cities);
        expect(openMeteo.load.refused).toBe(0);
        expect(openMeteo.load.peak).toBeLessThanOrEqual(4);
      });

      // Last, since it pauses the upstream for a minute.
      test('after a 429, Open-Meteo is left alone and cached cities still work', async () => {
        await weather('Sydney');
        openMeteo.geocoding.requests.length = 0;
        openMeteo.intercept = () =>
          failure(429, 'Minutely API request limit exceeded. Please try again in one minute.');
        expect((await ask('Oslo')).status).toBeGreaterThanOrEqual(502);
        const paused = await ask('Rome');
        expect(paused.status).toBe(503);
        expect(Number(paused.headers['retry-after'])).toBeGreaterThan(30);
        expect(openMeteo.geocoding.requests).toHaveLength(1);
        await weather('Sydney');
      });
    });

    describe('signed routes', () => {
      const picture = async (path, accept = '*/*') => {
        const reply = await gateway.request(path, { headers: { accept } });
        expect(reply.status, reply.text).toBe(200);
        return sharp(reply.body);
      };

      test.each([
        ['an SVG', 0, '0f8a6a'],
        ['/favicon.ico', 1, '2563d9'],
        ['a touch icon', 2, 'd9572b'],
        ['a manifest icon', 3, '6d44c9'],
      ])('favicon finds %s', { timeout: 90_000 }, async (_, site, colour) => {
        // A busy machine can run out of time and rightly give the tile, which is then cached for that URL.
        let attempt = 0;
        const { body } = await until(async () => {
          const url = `${standIns.sites[site].url}/?attempt=${attempt++}`;
          const reply = await gateway.request(`/api/favicon?token=${token('favicon', { url })}&size=64`);
          return !reply.headers['x-postern-fallback'] && reply;
        }, 60_000);
        expect(await sharp(body).metadata()).toMatchObject({ format: 'png', width: 64, height: 64 });
        const pixel = sharp(body).extract({ left: 32, top: 3, width: 1, height: 1 }).removeAlpha();
        expect((await pixel.raw().toBuffer()).toString('hex')).toBe(colour);
      });

      test('favicon makes a tile for a site with no icon', async () => {
        const signed = token('favicon', { url: standIns.sites[4].url });
        const { status, headers } = await gateway.request(`/api/favicon?token=${signed}`);
        expect([status, headers['x-postern-fallback']]).toEqual([200, 'letter']);
      });

      test('image resizes the background to a listed width only', async () => {
        const url = `/api/image/background.jpg?token=${token('image', { file: 'background.jpg' })}`;
        expect(await (await picture(`${url}&width=640`, 'image/webp')).metadata()).toMatchObject({
          format: 'webp',
          width: 640,
          height: 360,
        });
        expect(refusal(await gateway.request(`${url}&width=641`))).toEqual([400, 'invalid_request']);
        expect(refusal(await gateway.request(url.replace('background', 'other')))).toEqual([
          403,
          'signature_invalid',
        ]);
      });

      test('remote-image resizes from the allowed host only', async () => {
        const from = (url) => `/api/image?token=${token('remote-image', { url })}&width=320`;
        expect(await (await picture(from(standIns.examples['remote-image'].url))).metadata()).toMatchObject({
          width: 320,
        });
        expect(refusal(await gateway.request(from(`${standIns.sites[2].url}/touch.png`)))).toEqual([
          403,
          'destination_forbidden',
        ]);
      });

      test.each(['/api/favicon?url=x', '/api/image/background.jpg?width=640', '/api/image?url=x'])(
        '%s needs a token',
        async (path) => {
          expect(refusal(await gateway.request(path))).toEqual([403, 'signature_missing']);
        },
      );
    });
  },
);

test('as shipped, the routes refuse loopback, even for a signed URL on an allowed host', async () => {
  const { OPEN_METEO_URL, OPEN_METEO_GEOCODING_URL, REMOTE_IMAGE_HOST } = standIns.env;
  const gateway = await startGateway(
    { file },
    { env: { OPEN_METEO_URL, OPEN_METEO_GEOCODING_URL, REMOTE_IMAGE_HOST } },
  );
  onTestFinished(() => gateway.close());
  const hits = () => standIns.imageHost.requests.length + standIns.sites[0].requests.length;
  const before = hits();
  for (const [name, path] of [
    ['favicon', '/api/favicon'],
    ['remote-image', '/api/image'],
  ]) {
    const signed = token(name, { url: standIns.examples[name].url });
    expect(refusal(await gateway.request(`${path}?token=${signed}`))).toEqual([403, 'destination_forbidden']);
  }
  expect(hits()).toBe(before);
  expect((await gateway.request('/api/weather?city=Paris')).status).toBe(200);
});

test('the stand-in does refuse a sixth call at once', async () => {
  const held = barrier();
  openMeteo.intercept = () => held.opened;
  const replies = Array.from({ length: 6 }, () => request(openMeteo.geocoding.url, '/v1/search?name=Paris'));
  expect((await Promise.race(replies)).json).toEqual({ error: true, reason: 'Too many concurrent requests' });
  held.open();
  expect((await Promise.all(replies)).filter(({ status }) => status === 200)).toHaveLength(5);
});

test.runIf(MOUNTS.includes('next start'))(
  'next start stops at once without a signing key',
  { timeout: 90_000 },
  async () => {
    const env = { ...standIns.env, GATEWAY_SIGNING_KEY: '' };
    const started = startGateway({ file }, { mount: 'next start', env }).then((gateway) => gateway.close());
    await expect(started).rejects.toThrow(/The gateway exited:.*postern keygen/s);
  },
);
