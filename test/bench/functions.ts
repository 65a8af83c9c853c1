import { join } from 'node:path';
import { givingSameBytes } from './joining.ts';
import { startNextPeer, startPeer } from './peers.ts';
import { startPostern } from './postern.ts';

const ITEM = '/api/item';
const MAP = '/api/map/500';

const ROUTES = {
  item: { path: '/item', run: 'item' },
  map: {
    path: '/map/[count]',
    proxy: { upstream: 'origin', path: '/items/${params.count}' },
    shape: { run: 'inStock' },
  },
};

function ours({ origin, core, profiling }, mount = 'serve') {
  const functions = join(import.meta.dirname, 'app-functions.mjs');
  const config = { functions, upstreams: { origin: { url: `${origin.url}/data` } }, routes: ROUTES };
  return startPostern(config, { mount, core, probed: profiling });
}

const byHand = ({ origin, core }) => startPeer('by-hand', { ORIGIN: origin.url }, core);
const constantFrom = async (starting) => ({ server: await starting, paths: [ITEM] });

export const FUNCTIONS = {
  mapFunction: ['Filter and map 500 items: a function', (bench) => givingSameBytes(ours(bench), MAP, 1)],
  run: ['Constant: a `run` route', (bench) => constantFrom(ours(bench))],
  runByHand: ['Constant: Fastify', (bench) => constantFrom(byHand(bench))],
  runAttached: ['Constant: a `run` route, attached', (bench) => constantFrom(ours(bench, 'attached'))],
  routeHandler: ['Constant: Next route handler', ({ core }) => constantFrom(startNextPeer(core, 'app'))],
};
