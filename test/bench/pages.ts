import { truncateSync } from 'node:fs';
import { join } from 'node:path';
import { until } from '../support/http.ts';
import { CLIENT_SECRET, startIdentity, Visitor } from '../support/identity.ts';
import { startRedis } from '../support/redis.ts';
import { givingSameBytes } from './joining.ts';
import { startPeer } from './peers.ts';
import { startPostern } from './postern.ts';
import { scratchFolder } from './processes.ts';

const USERS = 1000;
const PUBLIC_URL = 'https://shop.test';
const BROWSER_HEADERS = {
  accept: '*/*',
  'accept-encoding': 'gzip, deflate, br, zstd',
  'accept-language': 'en-GB,en;q=0.9,de;q=0.8',
  priority: 'u=1, i',
  referer: `${PUBLIC_URL}/products`,
  'sec-ch-ua': '"Chromium";v="142", "Not_A Brand";v="99"',
  'sec-ch-ua-mobile': '?0',
  'sec-ch-ua-platform': '"Linux"',
  'sec-fetch-dest': 'empty',
  'sec-fetch-mode': 'cors',
  'sec-fetch-site': 'same-origin',
  'user-agent': 'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/142.0.0.0',
};

const user = { upstream: 'origin', path: '/users/7' };
const catalogue = { upstream: 'origin', path: '/items/500' };
const shape = `(
  $favourite := steps.user.favourite;
  { "name": steps.user.name, "items": [steps.catalogue.items[category = $favourite]] }
)`;

function configFor(origin) {
  return {
    upstreams: { origin: { url: `${origin.url}/data` } },
    routes: {
      page: { path: '/page', compose: { user, catalogue: { ...catalogue, cache: '1d' } }, shape },
      pair: { path: '/pair', compose: { user, catalogue } },
    },
  };
}

const start = (config, { core, profiling }, options) =>
  startPostern(config, { mount: 'serve', core, probed: profiling, ...options });

const byHand = ({ origin, core }, env, options) =>
  startPeer('by-hand', { ORIGIN: origin.url, ...env }, core, options);

async function pageWithRedis(bench) {
  const redis = await startRedis();
  const server = await start(configFor(bench.origin), bench, { env: { REDIS_URL: redis.url } });
  await until(async () => (await server.health()) === 'ok');
  return { ...(await givingSameBytes(server, '/api/page', 1)), close: () => redis.close() };
}

/** wrk sends each of `cookies` in turn, with a browser's headers. The log is emptied after each round. */
async function visitedBy(cookies, server, path, logFile) {
  const headers = { ...BROWSER_HEADERS, cookie: cookies[0] };
  const contender = await givingSameBytes(server, path, 1, headers);
  return { ...contender, scripted: true, cookies, check: () => truncateSync(logFile) };
}

async function signedInPage(bench) {
  const identity = await startIdentity({ lifetime: 86_400 });
  const oidc = { issuer: identity.issuer, clientId: 'shop', clientSecret: '${CLIENT_SECRET}' };
  const config = { ...configFor(bench.origin), publicUrl: PUBLIC_URL, auth: { users: { oidc } } };
  config.upstreams.origin.credentials = 'user';
  config.routes.page.auth = 'users';
  config.routes.page.compose.catalogue.credentials = false;
  delete config.routes.pair;
  const logFile = join(scratchFolder(), 'requests.log');
  const server = await start(config, bench, { logFile, env: { CLIENT_SECRET, LOG_LEVEL: 'info' } });
  const cookies = [];
  for (let index = 0; index < USERS; index++) {
    const visitor = new Visitor({ [PUBLIC_URL]: server.url, [identity.issuer]: identity.url });
    await visitor.signIn(PUBLIC_URL, `user-${index}`);
    cookies.push(visitor.cookieHeader(PUBLIC_URL));
  }
  return { ...(await visitedBy(cookies, server, '/api/page', logFile)), close: identity.close };
}

async function signedInPageByHand(bench) {
  const logFile = join(scratchFolder(), 'requests.log');
  const server = await byHand(bench, { USERS: String(USERS) }, { logFile });
  const cookies = Array.from({ length: USERS }, (_, index) => `session=${index}`);
  return visitedBy(cookies, server, '/api/page', logFile);
}

/** Whole pages, as contenders. */
export const PAGES = {
  page: [
    'A page over a cached step: Postern',
    (bench) => givingSameBytes(start(configFor(bench.origin), bench), '/api/page', 1),
  ],
  pageRedis: ['A page over a cached step: Postern with Redis', pageWithRedis],
  pageByHand: [
    'A page over a cached step: by hand',
    (bench) => givingSameBytes(byHand(bench), '/api/page', 1),
  ],
  pair: [
    'Two fresh steps: Postern',
    (bench) => givingSameBytes(start(configFor(bench.origin), bench), '/api/pair', 2),
  ],
  pairByHand: ['Two fresh steps: by hand', (bench) => givingSameBytes(byHand(bench), '/api/pair', 2)],
  signedInPage: ['The page for 1,000 users, with the log on: Postern', signedInPage],
  signedInPageByHand: ['The page for 1,000 users, with the log on: by hand', signedInPageByHand],
};
