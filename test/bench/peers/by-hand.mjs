// The joining rows as a team would write them with Fastify and undici.
import { promisify } from 'node:util';
import { brotliCompress, constants } from 'node:zlib';
import fastify from 'fastify';
import { LRUCache } from 'lru-cache';
import { Pool } from 'undici';

const pool = new Pool(process.env.ORIGIN);
/** With USERS, that many are signed in, each request is logged in one line, and each reply is compressed. */
const users = Number(process.env.USERS ?? 0);
const tokens = new Map(Array.from({ length: users }, (_, id) => [String(id), `token-of-user-${id}`]));
const app = fastify({ logger: users > 0, disableRequestLogging: true });
if (users > 0) {
  app.addHook('onRequest', async (request, reply) => {
    const token = tokens.get(/(?:^|; )session=([^;]*)/.exec(request.headers.cookie ?? '')?.[1]);
    if (!token) return reply.code(401).send();
    request.upstreamHeaders = { authorization: `Bearer ${token}` };
  });
  const brotli = promisify(brotliCompress);
  app.addHook('onSend', async (request, reply, payload) => {
    if (!payload || !request.headers['accept-encoding']?.includes('br')) return payload;
    const body = Buffer.from(payload);
    const params = { [constants.BROTLI_PARAM_QUALITY]: 5, [constants.BROTLI_PARAM_SIZE_HINT]: body.length };
    reply.header('content-encoding', 'br').header('vary', 'Accept-Encoding');
    return brotli(body, { params });
  });
  app.addHook('onResponse', async ({ log, method, url, ip }, { statusCode, elapsedTime }) => {
    log.info({ method, url, ip, statusCode, elapsedTime }, 'request');
  });
}

async function get(path, headers) {
  const { statusCode, body } = await pool.request({ method: 'GET', path: `/data${path}`, headers });
  if (statusCode !== 200) throw new Error(`The upstream answered ${statusCode}.`);
  return body.json();
}

const ITEM = { id: 1, text: 'x'.repeat(1006) };

app.get('/api/item', () => ITEM);

app.get('/api/steps/:id', async ({ params }) => {
  const userAndTeam = get(`/users/${encodeURIComponent(params.id)}`).then(async (user) => [
    user,
    await get(`/teams/${user.teamId}`),
  ]);
  const [[user, team], news] = await Promise.all([userAndTeam, get('/news')]);
  return { name: user.name, team: team.name, headlines: news.items.map(({ title }) => title) };
});

app.get('/api/map/:count', async ({ params }) => {
  const { items } = await get(`/items/${encodeURIComponent(params.count)}`);
  return items
    .filter(({ inStock }) => inStock)
    .map(({ id, name, price, tags }) => ({ id, title: name, price: price.amount / 100, tags }));
});

app.get('/api/group/:count', async ({ params }) => {
  const { items } = await get(`/items/${encodeURIComponent(params.count)}`);
  const categories = {};
  for (const { category, price } of items) {
    categories[category] ??= { count: 0, total: 0 };
    categories[category].count++;
    categories[category].total += price.amount;
  }
  const dearest = items
    .sort((a, b) => b.price.amount - a.price.amount)
    .slice(0, 20)
    .map(({ name, price }, at) => ({ rank: at + 1, title: name.toUpperCase(), price: price.amount / 100 }));
  return { categories, dearest };
});

const cached = new LRUCache({ max: 100, ttl: 86_400_000, fetchMethod: (path) => get(path) });

app.get('/api/page', async ({ upstreamHeaders }) => {
  const [user, { items }] = await Promise.all([get('/users/7', upstreamHeaders), cached.fetch('/items/500')]);
  return { name: user.name, items: items.filter(({ category }) => category === user.favourite) };
});

app.get('/api/pair', async () => {
  const [user, catalogue] = await Promise.all([get('/users/7'), get('/items/500')]);
  return { user, catalogue };
});

const SKIES = {
  0: ['clear', 'Clear sky'],
  1: ['clear', 'Mostly clear'],
  2: ['partly-cloudy', 'Partly cloudy'],
  3: ['cloudy', 'Overcast'],
  45: ['fog', 'Fog'],
  48: ['fog', 'Rime fog'],
  51: ['rain', 'Light drizzle'],
  53: ['rain', 'Drizzle'],
  55: ['rain', 'Dense drizzle'],
  56: ['rain', 'Light freezing drizzle'],
  57: ['rain', 'Dense freezing drizzle'],
  61: ['rain', 'Light rain'],
  63: ['rain', 'Rain'],
  65: ['rain', 'Heavy rain'],
  66: ['rain', 'Light freezing rain'],
  67: ['rain', 'Heavy freezing rain'],
  71: ['snow', 'Light snow'],
  73: ['snow', 'Snow'],
  75: ['snow', 'Heavy snow'],
  77: ['snow', 'Snow grains'],
  80: ['rain', 'Light rain showers'],
  81: ['rain', 'Rain showers'],
  82: ['rain', 'Violent rain showers'],
  85: ['snow', 'Light snow showers'],
  86: ['snow', 'Heavy snow showers'],
  95: ['storm', 'Thunderstorm'],
  96: ['storm', 'Thunderstorm with light hail'],
  99: ['storm', 'Thunderstorm with heavy hail'],
};
const sky = (code) => SKIES[code] ?? ['unknown', 'Unknown'];

app.get('/api/weather', async ({ query }) => {
  const { results } = await get(`/v1/search?${new URLSearchParams({ name: query.city, count: 10 })}`);
  const [place] = results;
  const asked = new URLSearchParams({
    latitude: place.latitude ?? 0,
    longitude: place.longitude ?? 0,
    current: 'temperature_2m,relative_humidity_2m,wind_speed_10m,weather_code,is_day',
    daily: 'weather_code,temperature_2m_max,temperature_2m_min',
    timezone: 'auto',
  });
  const { current, daily } = await get(`/v1/forecast?${asked}`);
  const imperial = query.units === 'imperial';
  const convert = (value, factor, offset) =>
    typeof value !== 'number' ? null : imperial ? Math.round((value * factor + offset) * 10) / 10 : value;
  return {
    city: place.name ?? query.city,
    country: place.country ?? null,
    temperature: convert(current.temperature_2m, 1.8, 32),
    description: sky(current.weather_code)[1],
    condition: sky(current.weather_code)[0],
    isDay: current.is_day !== 0,
    humidity: current.relative_humidity_2m ?? null,
    windSpeed: convert(current.wind_speed_10m, 0.621371, 0),
    units: { temperature: imperial ? '°F' : '°C', humidity: '%', windSpeed: imperial ? 'mph' : 'km/h' },
    daily: daily.time.map((date, at) => ({
      date,
      description: sky(daily.weather_code[at])[1],
      condition: sky(daily.weather_code[at])[0],
      min: convert(daily.temperature_2m_min[at], 1.8, 32),
      max: convert(daily.temperature_2m_max[at], 1.8, 32),
    })),
  };
});

await app.listen({ host: '127.0.0.1', port: Number(process.env.PORT) });
