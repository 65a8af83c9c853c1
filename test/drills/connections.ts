import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { number } from '../bench/figures.ts';
import { scratchFolder } from '../bench/processes.ts';
import { BODIES, MANNERS, playAll, scriptsOf, statusesIn } from '../support/connection-fuzz.ts';
import { ADMIN_TOKEN, SIGNING_KEY } from '../support/gateway.ts';
import { startRedis } from '../support/redis.ts';
import { holdings } from './drill.ts';

const MARKER = 'MARKER';
const PLACES =
  'UPSTREAM_QUERY UPSTREAM_HEADER PATH_KEY ROUTE_QUERY ROUTE_HEADER STEP_QUERY STEP_BODY STEP_FORM EXPECTED JWT HOLDER HOOK';
const ENV = Object.fromEntries(
  PLACES.split(' ').map((place, at) => [place, `${MARKER}${at}/a+b=${'x'.repeat(24)}`]),
);
ENV.PATH_KEY = `${MARKER}-in-the-path`;
const SHOWS_SECRET = new RegExp([MARKER, SIGNING_KEY, ADMIN_TOKEN].join('|'));

function configFor(site) {
  const sent = { query: { k: '${UPSTREAM_QUERY}' }, headers: { 'x-k': 'Bearer ${UPSTREAM_HEADER}' } };
  const target = (upstream) => ({
    upstream,
    query: { r: '${ROUTE_QUERY}' },
    headers: { 'x-r': '${ROUTE_HEADER}' },
  });
  const route = (name, rest) => [name, { path: `/${name}/[[...rest]]`, methods: ['GET', 'POST'], ...rest }];
  const step = { upstream: 'own', path: '/${params.rest:-ok}', query: { s: '${STEP_QUERY}' }, relay: '4xx' };
  return {
    defaults: { timeout: '2s', idleTimeout: '2s' },
    upstreams: {
      own: { url: `${site.url}/\${PATH_KEY}`, transparent: true, ...sent },
      third: { url: site.url, ...sent },
    },
    auth: {
      users: { jwt: { secret: '${JWT}' } },
      keys: { apiKey: { keys: { app: '${HOLDER}' } } },
      hooks: { webhook: { scheme: 'github', secret: '${HOOK}' } },
    },
    routes: Object.fromEntries([
      route('own', { proxy: { ...target('own'), websocket: true } }),
      route('third', { proxy: target('third') }),
      route('kept', { cache: '1h', proxy: target('third') }),
      route('json', { body: { schema: {} }, proxy: target('own'), shape: '$number(body.echo)' }),
      route('body', { compose: { a: { ...step, body: { key: '${STEP_BODY}' } } } }),
      route('form', { compose: { a: { ...step, form: { key: '${STEP_FORM}' } } } }),
      route('verify', {
        query: { verify_token: { enum: ['${EXPECTED}'], required: true } },
        proxy: target('own'),
      }),
      ...['users', 'keys', 'hooks'].map((auth) => route(auth, { auth, proxy: target('own') })),
    ]),
  };
}

/** An upstream that repeats in its headers all that it was sent. */
async function tattle(req, res) {
  let body = '';
  try {
    for await (const chunk of req) body = (body + chunk).slice(0, 300);
  } catch {
    return;
  }
  const told = `${req.url} ${req.headers['x-k']} ${req.headers['x-r']} ${body.replace(/[^ -~]/g, '')}`;
  if (req.url.includes('reset')) return req.socket.destroy();
  const status = req.url.includes('moved') ? 302 : req.url.includes('refused') ? 422 : 200;
  res.writeHead(status, {
    'content-type': 'application/json',
    location: `https://elsewhere.example${req.url}`,
    link: `<https://elsewhere.example/?next=${encodeURIComponent(req.url)}>`,
    'set-cookie': `last=${encodeURIComponent(told)}`,
    'x-debug': told,
  });
  res.end(req.url.includes('large') ? `"${'x'.repeat(300_000)}"` : '{"echo":"text"}');
}

const pick = fc.constantFrom;
const EXTRAS = {
  ...MANNERS,
  guess: 'Authorization: Bearer a.b.c\r\nX-Api-Key: guess\r\nX-Hub-Signature-256: sha256=00\r\n',
};

function scripts(routes) {
  const request = fc
    .tuple(
      pick('GET', 'GET', 'GET', 'POST', 'POST', 'HEAD', 'CONNECT'),
      pick(...routes, 'own', 'health', 'nowhere'),
      pick('', '/ok', '/moved', '/refused', '/reset', '/large', '?verify_token=wrong', `/${ENV.PATH_KEY}`),
      pick('plain', 'plain', 'plain', ...Object.keys(EXTRAS)),
      pick('none', 'none', 'none', ...Object.keys(BODIES)),
    )
    .map(
      ([method, route, rest, extra, body]) =>
        `${method} /api/${route}${rest} HTTP/1.1\r\nHost: a\r\n${EXTRAS[extra]}${BODIES[body]}`,
    );
  return scriptsOf(request);
}

async function fuzzConnections(drill, count, env) {
  const site = await drill.upstream(tattle);
  site.server.on('upgrade', (req, socket) => {
    socket.write(
      `HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nX-Debug: ${req.url}\r\n\r\n`,
    );
    socket.pipe(socket);
  });
  const config = configFor(site);
  const logFile = join(scratchFolder(), 'all.log');
  const gateway = await drill.gateway(config, { env: { ...ENV, ...env, LOG_LEVEL: 'info' }, logFile });
  const before = await holdings(gateway);
  // On a busy machine, a client that left at once would see too few replies for the checks below.
  const all = fc
    .sample(scripts(Object.keys(config.routes)), { seed: drill.seed, numRuns: count })
    .map((script) => ({ ...script, patience: script.ending === 'wait' ? 1000 : 0 }));
  const statuses = new Set();
  let masked = 0;
  await playAll(gateway.port, all, (whole, script) => {
    // What follows a handshake is the tunnel's, and is this client's own text sent back.
    const received = whole.replace(/(HTTP\/1\.1 101 .*?\r\n\r\n).*/s, '$1');
    for (const status of statusesIn(received)) statuses.add(status);
    if (received.includes('***')) masked++;
    const [line] = received.split('\n').filter((text) => SHOWS_SECRET.test(text));
    drill.expect(!line, `A secret was sent in ${line?.slice(0, 300)}\n for ${JSON.stringify(script)}`);
    return drill.faults.length < 5 && gateway.isRunning();
  });
  drill.report(
    `seed ${drill.seed}, ${number(count)} connections, ${number(masked)} with a secret masked: ${[...statuses].sort()}`,
  );
  if (!gateway.isRunning()) return;
  for (const status of [100, 101, 200, 302, 400, 401, 422, 502])
    drill.expect(statuses.has(status), `No reply was a ${status}.`);
  drill.expect(masked > 0, 'No upstream repeated a secret.');
  await drill.settles(gateway, before, site);
  const [logged] = `${readFileSync(logFile, 'utf8')}${gateway.output()}`
    .split('\n')
    .filter((text) => SHOWS_SECRET.test(text));
  drill.expect(!logged, `A secret was logged: ${logged}`);
}

export const connectionDrills = {
  'fuzz-connections': (drill) => fuzzConnections(drill, drill.size(20_000, 1000)),
  async 'fuzz-connections-redis'(drill) {
    const redis = drill.own(await startRedis({ password: `${MARKER}-of-redis` }));
    await fuzzConnections(drill, drill.size(5000, 600), { REDIS_URL: redis.url });
  },
};
