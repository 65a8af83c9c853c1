import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { forecast } from '../../demo/forecast.ts';
import { ROOT } from '../support/gateway.ts';
import { startPeer } from './peers.ts';
import { startPostern } from './postern.ts';

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

const catalogue = (count) => ({
  items: times(count, (id) => ({
    id,
    name: `Product number ${id}`,
    category: `category-${id % 12}`,
    inStock: id % 3 !== 0,
    price: { amount: 199 + ((id * 7919) % 50_000), currency: 'EUR' },
    tags: [`tag-${id % 5}`, `tag-${id % 11}`],
    description: 'A short line about this product, as shops have.',
  })),
});

const { weather } = parse(readFileSync(join(ROOT, 'config/routes.yaml'), 'utf8')).routes;
const PARIS = {
  id: 1,
  name: 'Paris',
  latitude: 48.85,
  longitude: 2.35,
  country: 'France',
  timezone: 'Europe/Paris',
};
const forecastQuery = new URLSearchParams({
  ...weather.compose.forecast.query,
  latitude: 48.85,
  longitude: 2.35,
});

/** What the origin serves below /data, by path. */
export const DATA = {
  'users/7': { id: 7, name: 'Ada', teamId: 3, favourite: 'category-5', about: 'x'.repeat(940) },
  'teams/3': { id: 3, name: 'Platform', about: 'x'.repeat(970) },
  news: { items: times(8, (id) => ({ id, title: `Headline ${id}`, text: 'x'.repeat(85) })) },
  'items/500': catalogue(500),
  'items/1500': catalogue(1500),
  'items/15000': catalogue(15_000),
  'v1/search': { results: times(10, (id) => ({ ...PARIS, id })) },
  'v1/forecast': forecast(forecastQuery),
};

const uncached = ({ cache: _, ...step }) => ({ ...step, upstream: 'origin' });
const items = { upstream: 'origin', path: '/items/${params.count}' };

const ROUTES = {
  steps: {
    path: '/steps/[id]',
    compose: {
      user: { upstream: 'origin', path: '/users/${params.id}' },
      team: { upstream: 'origin', path: '/teams/${steps.user.teamId}' },
      news: { upstream: 'origin', path: '/news' },
    },
    shape: '{ "name": steps.user.name, "team": steps.team.name, "headlines": [steps.news.items.title] }',
  },
  map: {
    path: '/map/[count]',
    proxy: items,
    shape: '[body.items[inStock].{ "id": id, "title": name, "price": price.amount / 100, "tags": tags }]',
  },
  group: {
    path: '/group/[count]',
    proxy: items,
    shape: `{
      "categories": body.items{ category: { "count": $count(id), "total": $sum(price.amount) } },
      "dearest": $map((body.items^(>price.amount))[[0..19]], function($item, $at) {
        { "rank": $at + 1, "title": $uppercase($item.name), "price": $item.price.amount / 100 }
      })
    }`,
  },
  weather: {
    path: weather.path,
    query: weather.query,
    compose: { place: uncached(weather.compose.place), forecast: uncached(weather.compose.forecast) },
    shape: weather.shape,
  },
};

/** Name: [label, path, upstream calls for each request]. */
const WORK = {
  steps: ['Three steps', '/api/steps/7', 3],
  map: ['Filter and map 500 items', '/api/map/500', 1],
  group: ['Group and sort 500 items', '/api/group/500', 1],
  weather: ['Weather, uncached', '/api/weather?city=Paris', 2],
  map1500: ['Filter and map 1,500 items', '/api/map/1500', 1],
  map15000: ['Filter and map 15,000 items', '/api/map/15000', 1],
};

const replies = new Map();

/** Whichever side starts first sets the bytes that both must give. */
export async function givingSameBytes(starting, path, calls, headers) {
  const server = await starting;
  const { status, text } = await server.request(path, { headers });
  assert.equal(status, 200, text);
  const asked = `${path} ${headers?.['accept-encoding']}`;
  if (!replies.has(asked)) replies.set(asked, text);
  // Fifty of the largest would all still be under way when a round ends.
  const connections = /\/1500+$/.test(path) ? 2 : undefined;
  return { server, paths: [path], headers, body: replies.get(asked), passes: calls, connections };
}

export const JOINING = Object.fromEntries(
  Object.entries(WORK).flatMap(([name, [label, path, calls]]) => {
    const ours = ({ origin, core, profiling }) => {
      const config = { upstreams: { origin: { url: `${origin.url}/data` } }, routes: ROUTES };
      return givingSameBytes(startPostern(config, { mount: 'serve', core, probed: profiling }), path, calls);
    };
    const theirs = ({ origin, core }) =>
      givingSameBytes(startPeer('by-hand', { ORIGIN: origin.url }, core), path, calls);
    return [
      [name, [`${label}: Postern`, ours]],
      [`${name}ByHand`, [`${label}: by hand`, theirs]],
    ];
  }),
);
