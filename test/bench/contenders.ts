import assert from 'node:assert/strict';
import { readFileSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { startUpstream, until } from '../support/http.ts';
import { CLIENT_SECRET, startIdentity, Visitor } from '../support/identity.ts';
import { startRedis } from '../support/redis.ts';
import { buildReleased } from '../support/released.ts';
import { PASSWORD, signInConfig, startSimpleJwt } from '../support/sign-in.ts';
import { FUNCTIONS } from './functions.ts';
import { JOINING } from './joining.ts';
import { BODY, LOOPBACKS, secureLink, startGuardedNginx } from './nginx.ts';
import { PAGES } from './pages.ts';
import { startNextPeer, startPeer } from './peers.ts';
import { quickToken, startPostern } from './postern.ts';
import { scratchFolder } from './processes.ts';

const MANY = 10_000;
const LIMIT = 1_000_000_000;
export const PASS_PATH = '/api/pass/1';

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

export function signedPath(route, id) {
  return `/api/${route}/item?token=${quickToken({ id, sub: route, exp: 4_000_000_000 })}`;
}

export function routesFor(origin, count = 1) {
  const guarded = (index) => ({
    path: `/r${index}/item`,
    signed: true,
    query: { id: { type: 'integer', required: true } },
    rateLimit: `${LIMIT}/1h`,
    cache: '1d',
    proxy: { upstream: 'origin', path: '/items/${query.id}' },
  });
  return {
    upstreams: { origin: { url: origin.url } },
    routes: {
      pass: { path: '/pass/[id]', proxy: { upstream: 'origin', path: '/items/${params.id}' } },
      ...Object.fromEntries(times(count, (index) => [`r${index}`, guarded(index)])),
    },
  };
}

/** Postern on the servers' core. Under Next it first serves a page, so that all of Next is loaded. */
export async function startMounted(config, { core, profiling }, options) {
  const server = await startPostern(config, { mount: 'serve --next', core, probed: profiling, ...options });
  if (options?.mount !== 'serve') assert.equal((await server.request('/')).status, 200, server.output());
  return server;
}

async function passing(bench, { change = () => {}, ...options } = {}) {
  const config = routesFor(bench.origin);
  change(config);
  const server = await startMounted(config, bench, options);
  const tallies = { 'requests in the metrics': () => server.metric('postern_requests_total', '"pass"') };
  return { server, paths: [PASS_PATH], passes: true, tallies };
}

const SHOP = 'https://shop.test';

async function atProvider() {
  const identity = await startIdentity({ lifetime: 86_400 });
  const oidc = { issuer: identity.issuer, clientId: 'shop', clientSecret: '${CLIENT_SECRET}' };
  return {
    issuer: identity,
    config: { auth: { users: { oidc } } },
    places: { [identity.issuer]: identity.url },
    signIn: (visitor) => visitor.signIn(SHOP),
  };
}

async function atBackend() {
  const backend = await startSimpleJwt({ lifetime: 86_400 });
  const json = { username: 'ann', password: PASSWORD };
  return {
    issuer: backend,
    config: signInConfig(backend.url, SHOP),
    signIn: (visitor) => visitor.send(`${SHOP}/api/login`, { method: 'POST', json }),
  };
}

async function signedIn(bench, wayIn, { inRedis, ...options } = {}) {
  const [{ issuer, config: own, places, signIn }, redis] = await Promise.all([
    wayIn(),
    inRedis ? startRedis() : undefined,
  ]);
  const change = (config) => {
    Object.assign(config, { publicUrl: SHOP, auth: own.auth });
    Object.assign(config.upstreams, own.upstreams, { own: { url: bench.origin.url, credentials: 'user' } });
    Object.assign(config.routes, own.routes);
    Object.assign(config.routes.pass, {
      auth: 'users',
      proxy: { ...config.routes.pass.proxy, upstream: 'own' },
    });
  };
  const env = { CLIENT_SECRET, REDIS_URL: redis?.url ?? '' };
  const contender = await passing(bench, { change, env, ...options });
  const visitor = new Visitor({ [SHOP]: contender.server.url, ...places });
  await signIn(visitor);
  return {
    ...contender,
    headers: { cookie: visitor.cookieHeader(SHOP) },
    close: () => Promise.all([issuer.close(), redis?.close()]),
  };
}

function pooled(bench) {
  const url = LOOPBACKS.map((address) => `http://${address}:${bench.origin.port}`);
  return passing(bench, { change: ({ upstreams }) => Object.assign(upstreams.origin, { url }) });
}

async function traced(bench) {
  const collector = await startUpstream((_, res) => res.end());
  const env = {
    OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
    OTEL_TRACES_SAMPLER: 'traceidratio',
    OTEL_TRACES_SAMPLER_ARG: '0.1',
  };
  const check = () => until(() => collector.requests.splice(0).length > 0);
  return { ...(await passing(bench, { env })), check, close: collector.close };
}

async function guarded(bench, { routes = 1, paths = [signedPath('r0', 1)], scripted, ...options } = {}) {
  const server = await startMounted(routesFor(bench.origin, routes), bench, options);
  const used = async () => LIMIT - /r=(\d+)/.exec((await server.request(paths[0])).headers.ratelimit)[1];
  const tallies = {
    'hits in the metrics': () => server.metric('postern_cache_results_total', '"hit"'),
    // Each route counts on its own, so one route's header tells of all requests only if it gets them all.
    ...((routes === 1 || paths.length === 1) && { 'requests in the limit': used }),
  };
  return { server, paths, scripted, cached: true, tallies };
}

async function withRedis(bench) {
  const redis = await startRedis();
  const contender = await guarded(bench, { env: { REDIS_URL: redis.url } });
  const { server } = contender;
  await until(async () => (await server.health()) === 'ok');
  const before = server.output();
  // A node that loses Redis counts in memory, which would flatter this figure, and logs a warning.
  const check = () => assert.equal(server.output(), before, 'Redis was away during the run.');
  return { ...contender, check, close: () => redis.close() };
}

async function withLog(bench) {
  const logFile = join(scratchFolder(), 'requests.log');
  const contender = await guarded(bench, { logFile, env: { LOG_LEVEL: 'info' } });
  async function check(requests) {
    await until(() => readFileSync(logFile, 'latin1').split('"route":"r0"').length > requests, 5000);
    truncateSync(logFile);
  }
  return { ...contender, check };
}

const peer = async (starting, path, kind) => ({ server: await starting, paths: [path], ...kind });

/**
 * Name: [label, start]. `passes` is how often each request must reach the origin, `cached` that each is a signed
 * hit, and `scripted` that wrk picks each path in Lua. Each of `tallies` must grow by one for every request.
 */
export const CONTENDERS = {
  pass: ['Pass-through: Postern', passing],
  fastify: [
    'Pass-through: @fastify/http-proxy',
    ({ origin, core }) =>
      peer(startPeer('fastify', { ORIGIN: origin.url }, core), '/items/1', { passes: true }),
  ],
  barePass: [
    'Pass-through: bare Node with undici',
    ({ origin, core }) => peer(startPeer('bare', { ORIGIN: origin.url }, core), '/items/1', { passes: true }),
  ],
  apiPass: ['Pass-through: Postern in `pages/api`', (bench) => passing(bench, { mount: 'next start' })],
  attachedPass: ['Pass-through: Postern attached', (bench) => passing(bench, { mount: 'attached' })],
  attachedHit: ['Guarded hit: Postern attached', (bench) => guarded(bench, { mount: 'attached' })],
  bare: ['Constant: bare Node', ({ core }) => peer(startPeer('bare', { BODY }, core), '/')],
  apiHit: ['Guarded hit: Postern in `pages/api`', (bench) => guarded(bench, { mount: 'next start' })],
  next: ['Constant: Next API route', ({ core }) => peer(startNextPeer(core), '/api/item')],
  nginx: [
    'Guarded hit: nginx',
    ({ origin, core }) => peer(startGuardedNginx(origin, core), secureLink('/items/1'), { cached: true }),
  ],
  hit: ['Guarded hit: Postern', guarded],
  redis: ['Guarded hit: limits in Redis', withRedis],
  log: ['Guarded hit: request log to a file', withLog],
  tokens: [
    'Scripted hits: 10,000 tokens and entries',
    (bench) => guarded(bench, { scripted: true, paths: times(MANY, (id) => signedPath('r0', id)) }),
  ],
  single: ['Scripted hits: one URL', (bench) => guarded(bench, { scripted: true })],
  routes: [
    'Scripted hits: one URL among 10,000 routes',
    (bench) => guarded(bench, { scripted: true, routes: MANY, paths: [signedPath(`r${MANY - 1}`, 1)] }),
  ],
  both: [
    'Scripted hits: 10,000 routes, each with its token and entry',
    (bench) =>
      guarded(bench, { scripted: true, routes: MANY, paths: times(MANY, (id) => signedPath(`r${id}`, id)) }),
  ],
  signedIn: ['Pass-through: signed in', (bench) => signedIn(bench, atProvider)],
  signedInRedis: [
    'Pass-through: signed in, with Redis',
    (bench) => signedIn(bench, atProvider, { inRedis: true }),
  ],
  aloneOidc: [
    'Pass-through: stand-alone, under oidc',
    (bench) => signedIn(bench, atProvider, { mount: 'serve' }),
  ],
  aloneSession: [
    'Pass-through: stand-alone, under session',
    (bench) => signedIn(bench, atBackend, { mount: 'serve' }),
  ],
  releasedOidc: [
    'Pass-through: the release, under oidc',
    (bench) => signedIn(bench, atProvider, { mount: 'serve', root: buildReleased() }),
  ],
  pooled: ['Pass-through: three targets', pooled],
  traced: ['Pass-through: a tenth traced', traced],
  alonePass: ['Pass-through: stand-alone', (bench) => passing(bench, { mount: 'serve' })],
  aloneHit: ['Guarded hit: stand-alone', (bench) => guarded(bench, { mount: 'serve' })],
  releasedPass: [
    'Pass-through: the release',
    (bench) => passing(bench, { mount: 'serve', root: buildReleased() }),
  ],
  releasedHit: [
    'Guarded hit: the release',
    (bench) => guarded(bench, { mount: 'serve', root: buildReleased() }),
  ],
  twin: ['Pass-through: a second Postern', passing],
  ...JOINING,
  ...PAGES,
  ...FUNCTIONS,
};

/**
 * Row: a list of [work, our contender, the one it is divided by, the least ratio that meets the target, and the
 * figure that is compared: `rate` by default, or `rateOfCpu` for requests in each second of the server's CPU].
 */
export const COMPARISONS = {
  pass: [['Pass-through, against @fastify/http-proxy', 'pass', 'fastify', 1.25]],
  hit: [
    ['Signed, limited cache hit, against nginx doing the same', 'hit', 'nginx', 0.6],
    ['The same, against a constant Next API route', 'hit', 'next', 10],
  ],
  redis: [['Limits in Redis, against limits in memory', 'redis', 'hit', 0.6]],
  log: [['Request log on, against off', 'log', 'hit', 0.8]],
  tokens: [['10,000 tokens and entries, against one URL', 'tokens', 'single', 0.8]],
  routes: [['10,000 routes, against one', 'routes', 'single', 0.8]],
  both: [['10,000 tokens, entries and routes, all in use, against one URL', 'both', 'single', 0.8]],
  attached: [
    ['Attached under `next start`: pass-through, against `serve --next`', 'attachedPass', 'pass', 0.8],
    ['Attached under `next start`: cache hit, against `serve --next`', 'attachedHit', 'hit', 0.6],
  ],
  api: [
    ['`pages/api` mount: cache hit, against a constant Next API route', 'apiHit', 'next'],
    ['`pages/api` mount: pass-through, against `serve --next`', 'apiPass', 'pass'],
  ],
  bare: [
    ['Pass-through, against bare Node', 'pass', 'barePass', 0.9],
    ['Signed, limited cache hit, against a constant from bare Node', 'hit', 'bare'],
  ],
  released: [
    ['Stand-alone pass-through, against the release', 'alonePass', 'releasedPass'],
    ['Stand-alone cache hit, against the release', 'aloneHit', 'releasedHit'],
  ],
  noise: [['Pass-through, against a second process of the same code', 'pass', 'twin']],
  login: [
    ['Signed-in pass-through, against anonymous', 'signedIn', 'pass', 0.85],
    ['The same with logins in Redis', 'signedInRedis', 'pass', 0.6],
  ],
  'login-kinds': [
    ['Signed in under oidc, against the release', 'aloneOidc', 'releasedOidc', 1],
    ['Signed in under session, against oidc in the release', 'aloneSession', 'releasedOidc', 1],
  ],
  pool: [['Three targets, against one', 'pooled', 'pass', 0.95]],
  traced: [['A tenth of requests traced, against none', 'traced', 'pass', 0.85]],
  page: [
    ['A cached step, a fresh step and a filter, against by hand', 'page', 'pageByHand', 0.8, 'rateOfCpu'],
  ],
  pageRedis: [['The same page with Redis, against by hand', 'pageRedis', 'pageByHand', 0.7, 'rateOfCpu']],
  pair: [['Two fresh steps and no shape, against by hand', 'pair', 'pairByHand', 1.1, 'rateOfCpu']],
  visitors: [
    [
      'The page for 1,000 signed-in browsers, with the log on, against by hand',
      'signedInPage',
      'signedInPageByHand',
      undefined,
      'rateOfCpu',
    ],
  ],
  steps: [['Three steps and a small shape, against by hand', 'steps', 'stepsByHand', 0.9, 'rateOfCpu']],
  map: [['Filter and map 500 items, against by hand', 'map', 'mapByHand', 0.9, 'rateOfCpu']],
  group: [['Group, sort, slice and `$map`, against by hand', 'group', 'groupByHand', 0.8, 'rateOfCpu']],
  weather: [
    ['The weather route, uncached, against by hand', 'weather', 'weatherByHand', undefined, 'rateOfCpu'],
  ],
  function: [
    ['A function as a shape over 500 items, against by hand', 'mapFunction', 'mapByHand', 0.9, 'rateOfCpu'],
  ],
  run: [['A constant from a `run` route, against Fastify', 'run', 'runByHand', 0.9, 'rateOfCpu']],
  runAttached: [['The same attached to Next, against a route handler', 'runAttached', 'routeHandler', 5]],
  large: [
    ['Filter and map 15,000 items, against by hand', 'map15000', 'map15000ByHand', 0.67, 'rateOfCpu'],
    ['Filter and map 1,500 items, against 15,000', 'map1500', 'map15000', undefined, 'rateOfCpu'],
  ],
};
