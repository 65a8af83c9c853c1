import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import sharp from 'sharp';
import { number } from '../bench/figures.ts';
import { scratchFolder } from '../bench/processes.ts';
import { SIGNING_KEY } from '../support/gateway.ts';
import { startRedis } from '../support/redis.ts';
import { holdings } from './drill.ts';
import { Generator } from './generate.ts';
import { attempt, catchAll, TRUSTED, tallied, times } from './traffic.ts';

const METHODS = ['GET', 'POST', 'PUT', 'DELETE', 'OPTIONS'];
const FORMATS = ['png', 'jpeg', 'webp', 'gif'];
const SHOWN_FAULTS = 5;

function configFor(site, dir) {
  const reach = { allow: [site.host], allowPrivate: ['127.0.0.1/32'] };
  const filled = (source) => ({
    upstream: 'own',
    path: `/t/\${${source}:-x}`,
    query: { v: `\${${source}}` },
    headers: { 'x-v': `\${${source}}` },
  });
  const query = { n: { type: 'integer', minimum: 0 }, q: 'string', tag: { type: 'array', items: 'string' } };
  const widths = [16, 32];
  const stale = { ttl: '1s', staleWhileRevalidate: '1s', staleIfError: '1m' };
  return {
    trustedProxies: TRUSTED,
    cors: { origins: [site.url], credentials: true },
    defaults: { timeout: '5s', idleTimeout: '5s', rateLimit: '100000000/1h' },
    // A third party's 429 pauses all calls to it, which would end the test of the routes that use `own`.
    upstreams: {
      own: { url: `${site.url}/base`, transparent: true },
      third: { url: site.url, query: { key: 'k' } },
    },
    auth: {
      users: { jwt: { secret: SIGNING_KEY, cookie: 'token' } },
      hooks: { webhook: { scheme: 'stripe', secret: 'whsec_for_the_drills' } },
    },
    routes: {
      pass: catchAll('pass', 'own', { methods: METHODS }),
      third: catchAll('third', 'third', { methods: METHODS, cache: 'upstream' }),
      shared: catchAll('shared', 'own', { methods: METHODS, cache: 'upstream' }),
      kept: catchAll('kept', 'own', { query: {}, cache: { ttl: '1h', force: true } }),
      ttl: catchAll('ttl', 'own', { cache: stale }),
      shaped: catchAll('shaped', 'own', { shape: '{ "id": body.id, "q": query, "sum": $sum(body.list) }' }),
      typed: {
        path: '/typed/[id]',
        query,
        cache: { ...stale, tags: ['t-${params.id}', '${query.q}'] },
        proxy: filled('params.id'),
      },
      signed: { path: '/signed/[id]', signed: true, query, cache: '1m', proxy: filled('query.q') },
      user: {
        path: '/user/[id]',
        auth: 'users',
        cache: '1m',
        rateLimit: { limit: '100000/1h', by: 'user' },
        proxy: filled('user.sub'),
      },
      hook: catchAll('hook', 'own', { methods: ['POST'], auth: 'hooks' }),
      posted: {
        path: '/posted/[id]',
        methods: ['POST'],
        body: { schema: { type: 'object', required: ['id'] } },
        proxy: filled('body.id'),
      },
      composed: {
        path: '/composed/[id]',
        compose: {
          a: { upstream: 'own', path: '/${params.id}', cache: '1s' },
          b: { ...filled('steps.a.id'), optional: true },
          c: { ...filled('item'), forEach: '${steps.a.list}', optional: true },
        },
      },
      local: { path: '/local/[id]', local: true },
      fetch: { path: '/fetch', cache: 'upstream', fetch: reach },
      favicon: { path: '/favicon', favicon: reach },
      remote: { path: '/remote', cache: '1s', image: { ...reach, widths } },
      folder: { path: '/folder/[...file]', cache: '1s', image: { dir, widths } },
      picture: { path: '/picture/[...file]', image: { upstream: 'own', widths } },
    },
  };
}

function generateRequest(make, route) {
  const id = make.segment();
  const url = (kind) => `url=${encodeURIComponent(`${make.site}/${kind}/${id}`)}`;
  const image = `width=16&format=${make.pick(['auto', 'auto', 'png', 'jpeg'])}`;
  const [rest, query] = {
    signed: [`/${id}`, `token=${make.token({ sub: 'signed', id, q: make.junk() })}`],
    fetch: ['', url('json')],
    favicon: ['', url('page')],
    remote: ['', `${url('picture')}&${image}`],
    folder: [`/${make.chance(70) ? make.pick(FORMATS) : id}`, image],
    picture: [`/picture/${id}`, image],
  }[route] ?? [`/${id}`, ''];
  const search = [query, make.chance(25) && make.query()].filter(Boolean).join('&');
  const usual = route === 'posted' || route === 'hook' ? 'POST' : 'GET';
  const method = make.chance(85) ? usual : make.pick([...METHODS, 'HEAD', 'HEAD', 'PATCH']);
  const headers = Object.fromEntries(make.requestHeaders());
  if (make.chance(route === 'user' ? 80 : 5))
    headers.authorization = `Bearer ${make.token({ sub: make.value(2) })}`;
  const path = `/api/${route}${rest}${make.chance(5) ? make.junk() : ''}${search && '?'}${search}`;
  if (!make.chance(method === 'POST' || method === 'PUT' ? 95 : 3)) return { path, method, headers };
  const body = make.chance(85) ? Buffer.from(make.json()) : make.damaged(Buffer.from(make.json()));
  headers['content-type'] = make.chance(85) ? 'application/json' : make.junk();
  Object.assign(
    headers,
    make.chance(70) ? { 'content-length': body.length } : { 'transfer-encoding': 'chunked' },
  );
  return { path, method, headers, body };
}

async function fuzz(drill, count, env) {
  const dir = scratchFolder();
  const source = sharp({ create: { width: 40, height: 30, channels: 4, background: '#08f8' } });
  const pictures = await Promise.all(FORMATS.map((format) => source.clone().toFormat(format).toBuffer()));
  for (const [index, format] of FORMATS.entries()) writeFileSync(join(dir, format), pictures[index]);

  // A reply depends on its path and on how often that was asked for, not on the order of all requests.
  const asked = new Map();
  const site = await drill.rawUpstream((socket, path) => {
    asked.set(path, (asked.get(path) ?? 0) + 1);
    if (socket.writable)
      socket.end(new Generator(`${drill.seed} ${path} ${asked.get(path)}`, site.url).reply(path, pictures));
  });
  const config = configFor(site, dir);
  const logFile = join(scratchFolder(), 'warnings.log');
  const gateway = await drill.gateway(config, { env, logFile });
  const before = await holdings(gateway);
  const routes = Object.keys(config.routes);
  // Ranges and conditions are judged only against a stored entry, so caching routes get more turns.
  const turns = [...routes, ...times(3, () => ['kept', 'shared', 'ttl']).flat()];
  const outcomes = [];
  const served = new Set();
  const broken = [];
  const indexes = times(count, (index) => index).values();
  const work = async () => {
    for (const index of indexes) {
      if (drill.faults.length >= SHOWN_FAULTS || !gateway.isRunning()) return;
      const route = turns[index % turns.length];
      const { path, ...options } = generateRequest(new Generator(`${drill.seed} ${index}`, site.url), route);
      const { outcome, text } = await attempt(gateway, path, options);
      outcomes.push(typeof outcome === 'number' ? `${Math.floor(outcome / 100)}xx` : outcome);
      if (outcome === 200) served.add(route);
      const sent = JSON.stringify({ path, ...options, body: options.body?.toString('latin1') });
      if (outcome === 'broken')
        broken.push([path, `Request ${index} broke off (${text}): ${sent.slice(0, 1000)}`]);
      drill.expect(
        ![500, 'hung', 'malformed'].includes(outcome),
        `Request ${index}: ${outcome} (${text.slice(0, 100)}) for ${sent.slice(0, 1000)}`,
      );
    }
  };
  await Promise.all(times(8, work));
  drill.report(
    `seed ${drill.seed}, ${number(outcomes.length)} requests to ${routes.length} routes: ${tallied(outcomes)}`,
  );
  // No generated request has a webhook's signature, a local route has no app here, and `third` may be paused.
  const unreached = routes.filter(
    (route) => !served.has(route) && !['hook', 'local', 'third'].includes(route),
  );
  drill.expect(unreached.length === 0, `No request got through to ${unreached.join(', ')}.`);
  const hits = await gateway.metric('postern_cache_results_total', '"hit"');
  drill.expect(hits > 0, 'No request was answered from the cache.');
  drill.report(`${number(hits)} cache hits`);
  await drill.settles(gateway, before);

  const warnings = readFileSync(logFile, 'utf8')
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));
  const errors = warnings.filter(({ code }) => code === 'internal_error');
  for (const error of errors.slice(0, SHOWN_FAULTS)) drill.faults.push(JSON.stringify(error));
  // A reply may break off only because the upstream's did, or had a body that belied its headers.
  const blamed = warnings.filter(({ code }) => code?.startsWith('upstream_'));
  const paths = new Set(blamed.map(({ path }) => path.slice(0, 100)));
  const unexplained = broken.filter(([path]) => !paths.has(path.split(/[?#]/)[0].slice(0, 100)));
  for (const [, fault] of unexplained.slice(0, SHOWN_FAULTS)) drill.faults.push(fault);
}

export const fuzzDrills = {
  fuzz: (drill) => fuzz(drill, drill.size(50_000, 1500)),
  async 'fuzz-redis'(drill) {
    await fuzz(drill, drill.size(20_000, 800), { REDIS_URL: drill.own(await startRedis()).url });
  },
};
