import { setTimeout as sleep } from 'node:timers/promises';
import { number } from '../bench/figures.ts';
import { peakResidentMb } from '../bench/processes.ts';
import { barrier } from '../support/http.ts';
import { answerItem, attempt, MB, startLoad, tallied, times } from './traffic.ts';

const TIMEOUT = 2000;
const OVERLOAD = 3;
const PROBES_PER_SECOND = 20;
const CALLERS = 200;
const HEAP = { nodeFlags: ['--max-old-space-size=512'] };

/** A JSON list of about `bytes` bytes. */
function listOf(bytes, itemAt) {
  const count = Math.floor(bytes / (JSON.stringify(itemAt(10_000)).length + 1));
  return Buffer.from(JSON.stringify(times(count, itemAt)));
}

const product = (id) => ({
  id,
  name: `Product ${id}`,
  kind: `k${id % 50}`,
  price: (id % 977) + 0.5,
  tags: ['a', 'b'],
});
const sendJson = (res, body) => res.setHeader('content-type', 'application/json').end(body);
const isRefusal = ({ outcome, text, headers }) =>
  outcome === 503 && text.includes('"overloaded"') && headers['retry-after'] !== undefined;
const outcomesOf = (results) => tallied(results.map(({ outcome }) => outcome));

function p99(results) {
  const sorted = results.map(({ time }) => time).sort((a, b) => a - b);
  return sorted[Math.ceil(sorted.length * 0.99) - 1];
}

/** Sends `rate` requests a second, each on a new connection, however slowly they are answered. */
async function offer(gateway, path, rate, duration) {
  const startedAt = performance.now();
  const results = [];
  while (results.length < (rate * duration) / 1000) {
    const early = startedAt + (results.length * 1000) / rate - performance.now();
    if (early > 0) await sleep(early);
    const answered = attempt(gateway, path);
    results.push(answered.then((result) => ({ ...result, endedAfter: performance.now() - startedAt })));
  }
  return Promise.all(results);
}

/** The replies a second that a few callers get when each waits for its last one. */
async function sustainedRate(drill, gateway, path, duration) {
  const load = startLoad(drill, gateway, () => ({ path }), { connections: drill.size(4, 1), isPaced: false });
  await load.advance(drill.size(40, 3));
  const [before, startedAt] = [load.tally.answered, performance.now()];
  await sleep(duration);
  const rate = ((load.tally.answered - before) * 1000) / (performance.now() - startedAt);
  await load.finish();
  return Math.max(1, rate);
}

async function overload(drill, options) {
  const [measuring, flooding] = drill.size([4000, 15_000], [1000, 4000]);
  const catalogue = listOf(drill.size(MB, MB / 4), product);
  const origin = await drill.upstream((req, res) =>
    req.url === '/catalogue' ? sendJson(res, catalogue) : answerItem(req, res),
  );
  const proxy = (path) => ({ upstream: 'origin', path });
  const routes = {
    heavy: {
      path: '/heavy',
      timeout: `${TIMEOUT}ms`,
      proxy: proxy('/catalogue'),
      shape: 'body^(>price){ kind: $sum(price) }',
    },
    light: { path: '/light', timeout: drill.size('2s', '18s'), proxy: proxy('/item'), shape: 'body.id' },
    cached: { path: '/cached', proxy: proxy('/item'), cache: '1h' },
  };
  const gateway = await drill.gateway({ upstreams: { origin: { url: origin.url } }, routes }, options);
  await attempt(gateway, '/api/cached');
  const best = await sustainedRate(drill, gateway, '/api/heavy', measuring);

  const bystanders = {
    health: '/api/health',
    'a cached route': '/api/cached',
    'a light shaped route': '/api/light',
  };
  const [flood, ...probes] = await Promise.all([
    offer(gateway, '/api/heavy', OVERLOAD * best, flooding),
    ...Object.values(bystanders).map((path) => offer(gateway, path, PROBES_PER_SECOND, flooding)),
  ]);
  const served = flood.filter(({ outcome }) => outcome === 200);
  const rest = flood.filter(({ outcome }) => outcome !== 200);
  const good = served.filter(({ time, endedAfter }) => time <= TIMEOUT && endedAfter <= flooding);
  const goodRate = (good.length * 1000) / flooding;
  drill.report(
    `best rate ${number(best)} a second; offered ${number(OVERLOAD * best)}; good replies ${number(goodRate)}; ${outcomesOf(flood)}`,
  );
  drill.expect(served.length > 0, 'No request was served.');
  drill.expect(rest.every(isRefusal), `Not all the rest got 503 overloaded: ${outcomesOf(rest)}.`);
  drill.timely('loss of good replies', Math.max(0, 100 * (1 - goodRate / best)), 20, '%');
  drill.timely('slowest refusal', Math.max(0, ...rest.map(({ time }) => time)), TIMEOUT);
  for (const [index, name] of Object.keys(bystanders).entries()) {
    const results = probes[index];
    drill.expect(
      results.every(({ outcome }) => outcome === 200),
      `${name} got ${outcomesOf(results)}.`,
    );
    drill.timely(`p99 of ${name}`, p99(results), name === 'a light shaped route' ? 500 : 250);
  }
  const afterwards = await attempt(gateway, '/api/heavy');
  drill.expect(afterwards.outcome === 200, `After the flood, a request got ${afterwards.outcome}.`);
}

/** Many callers hold a large step's value while they wait for a slow step. */
async function smallHeap(drill) {
  const bodies = { '/products': listOf(4 * MB, product), '/empty-objects': listOf(4 * MB, () => ({})) };
  // The slow step answers once every caller either waits for it or has been refused.
  let slowStep;
  let stillToCome;
  const countCaller = () => --stillToCome === 0 && slowStep.open();
  const origin = await drill.upstream(async (req, res) => {
    const [path] = req.url.split('?');
    if (path.startsWith('/slow')) {
      countCaller();
      await slowStep.opened;
    }
    sendJson(res, bodies[path] ?? '1');
  });
  const cache = '1h';
  const largeSteps = {
    fresh: { path: '/products' },
    cached: { path: '/products', cache },
    'cached-per-caller': { path: '/products', query: { caller: '${query.caller}' }, cache },
    'fresh-empty-objects': { path: '/empty-objects' },
  };
  const names = drill.size(Object.keys(largeSteps), ['fresh', 'cached']);
  const routeFor = (name) => ({
    path: `/${name}`,
    timeout: '60s',
    compose: {
      large: { upstream: 'origin', ...largeSteps[name] },
      slow: { upstream: 'origin', path: '/slow/${steps.large.none:-after}' },
    },
    shape: '$count(steps.large)',
  });
  const routes = Object.fromEntries(names.map((name) => [name, routeFor(name)]));
  const gateway = await drill.gateway({ upstreams: { origin: { url: origin.url } }, routes }, HEAP);

  for (const name of names) {
    [slowStep, stillToCome] = [barrier(), CALLERS];
    const call = (caller) =>
      attempt(gateway, `/api/${name}?caller=${caller}`, { patience: 70_000 }).finally(countCaller);
    const results = await Promise.all(times(CALLERS, call));
    const rest = results.filter(({ outcome }) => outcome !== 200);
    drill.report(`${name}: ${outcomesOf(results)}`);
    drill.expect(rest.every(isRefusal), `Not all the rest of ${name} got 503 overloaded.`);
    // Callers of one cache entry share one value, so there is room for them all.
    const mostRefused = name === 'cached' ? 0 : CALLERS - 1;
    drill.expect(rest.length <= mostRefused, `${rest.length} callers of ${name} were not served.`);
  }
  if (gateway.isRunning()) drill.report(`peak memory: ${number(peakResidentMb(gateway.pid))} MB`);
}

export const overloadDrills = {
  'overload-cpu': (drill) => overload(drill),
  'overload-heap': smallHeap,
};

/** These need the built app. */
export const mountedOverloadDrills = {
  'overload-next': (drill) => overload(drill, { mount: 'serve --next' }),
  'overload-attached': (drill) => overload(drill, { mount: 'attached' }),
};
