import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import sharp from 'sharp';
import { median, number } from '../bench/figures.ts';
import { quickToken } from '../bench/postern.ts';
import { openSockets, peakResidentMb, scratchFolder } from '../bench/processes.ts';
import { until } from '../support/http.ts';
import { startRedis } from '../support/redis.ts';
import { holdings } from './drill.ts';
import {
  answerItem,
  attempt,
  catchAll,
  connect,
  filler,
  MB,
  nthCaller,
  requestText,
  startLoad,
  TRUSTED,
  times,
} from './traffic.ts';

const USUAL_CONNECTIONS = 50;
const SIGNED = {
  path: '/signed/[id]',
  signed: true,
  rateLimit: '1000/1h',
  cache: '1h',
  proxy: { upstream: 'origin', path: '/${params.id}' },
};

/** A request with an address, a URL and a token that no other index has. */
function stranger(index) {
  return {
    path: `/api/signed/${index}?token=${quickToken({ sub: 'signed', id: String(index) })}`,
    headers: nthCaller(index),
  };
}

const series = (samples, figure) => samples.map((sample) => number(sample[figure])).join(', ');

async function million(drill) {
  const [count, cacheMb] = drill.size([1_000_000, 32], [4000, 2]);
  const origin = await drill.upstream(answerItem);
  const gateway = await drill.gateway({
    trustedProxies: TRUSTED,
    limits: { memoryCache: `${cacheMb}mb` },
    upstreams: { origin: { url: origin.url } },
    routes: { signed: SIGNED },
  });
  const before = await holdings(gateway);
  const samples = [];
  const quarter = count / 4;
  for (let from = 0; from < count; from += quarter) {
    const load = startLoad(drill, gateway, (n) => stranger(from + n), {
      connections: USUAL_CONNECTIONS,
      count: quarter,
    });
    await load.done;
    await load.finish();
    samples.push(await holdings(gateway));
  }
  drill.report(
    `${number(count)} addresses, URLs and tokens; after each quarter, heap ${series(samples, 'heapMb')} MB and resident ${series(samples, 'residentMb')} MB`,
  );
  const held = ({ heapMb, buffersMb }) => heapMb + buffersMb;
  const growth = ((held(samples[3]) - held(samples[1])) * MB) / (count / 2);
  // The quick form ends before the tables of counters and tokens are full, so it allows for a row in each.
  drill.atMost('bytes kept for each request of the second half', growth, drill.size(10, 1500));
  drill.atMost('memory cache', (await gateway.metric('postern_cache_bytes')) / MB, cacheMb, ' MB');
  drill.atMost('peak memory', peakResidentMb(gateway.pid), 500, ' MB');
  await drill.settles(gateway, before, origin);
}

async function connections(drill) {
  const busy = 10 * USUAL_CONNECTIONS;
  const most = drill.size(5000, 700);
  const origin = await drill.upstream(answerItem);
  const gateway = await drill.gateway(
    {
      upstreams: { origin: { url: origin.url } },
      routes: { pass: catchAll('pass', 'origin', { timeout: '15s' }) },
    },
    { env: { GATEWAY_MAX_CONNECTIONS: String(most) } },
  );
  const before = await holdings(gateway);
  const load = startLoad(drill, gateway, () => ({ path: '/api/pass/a' }), { connections: busy });
  await load.advance(drill.size(100_000, 2000));
  drill.atMost(`sockets for ${busy} busy clients`, openSockets(gateway.pid) - before.sockets, 2 * busy + 10);
  const { answered, slowest } = await load.finish();
  drill.report(`${number(answered)} requests, the slowest in ${number(slowest)} ms`);
  await drill.settles(gateway, before, origin);

  const crowd = times(most + 200, () => connect(drill, gateway, requestText('/api/health')).resume());
  await until(() => crowd.every((socket) => socket.bytesRead > 0 || socket.destroyed), 30_000);
  const admitted = crowd.filter((socket) => socket.bytesRead > 0).length;
  drill.atMost(`connections admitted out of ${number(crowd.length)}`, admitted, most);
  drill.expect(admitted >= most - 10, `Only ${admitted} connections were admitted.`);
  drill.atMost('peak memory', peakResidentMb(gateway.pid), 300, ' MB');
  for (const socket of crowd) socket.destroy();
  await until(() => openSockets(gateway.pid) <= before.sockets + 2);
}

async function soakConfig(origin) {
  const dir = scratchFolder();
  const picture = sharp({ create: { width: 400, height: 300, channels: 3, background: 'teal' } });
  writeFileSync(join(dir, 'a.jpg'), await picture.jpeg().toBuffer());
  const step = (path) => ({ upstream: 'origin', path });
  return {
    trustedProxies: TRUSTED,
    limits: { memoryCache: '4mb' },
    redis: { cacheSize: '16mb' },
    defaults: { rateLimit: '100000000/1m', timeout: '15s' },
    upstreams: { origin: { url: origin.url, retries: 1 } },
    routes: {
      signed: { ...SIGNED, rateLimit: '100000/1m', cache: '2s' },
      pass: catchAll('pass', 'origin'),
      hasty: catchAll('hasty', 'origin', { timeout: '20ms' }),
      cached: catchAll('cached', 'origin', { cache: { ttl: '1s', staleWhileRevalidate: '1s' } }),
      posted: catchAll('posted', 'origin', { methods: ['POST'], body: { schema: { type: 'object' } } }),
      composed: {
        path: '/composed',
        compose: { a: step('/a'), b: step('/${steps.a.id}') },
        shape: 'steps.b.id',
      },
      image: { path: '/image/[...file]', image: { dir, widths: [100] } },
    },
  };
}

const post = (body, expected) => ({
  path: '/api/posted/a',
  method: 'POST',
  headers: { 'content-type': 'application/json' },
  body,
  expected,
});
const COMMON = [
  (n) => stranger(n % 1009),
  () => ({ path: '/api/pass/a' }),
  () => ({ path: '/api/cached/a', headers: { 'accept-encoding': 'gzip' } }),
  (n) => ({ path: `/api/cached/${n}` }),
  () => ({ path: '/api/composed' }),
  () => post('{"a":1}'),
  () => post('[', 400),
  (n) => ({ path: `/api/signed/1?token=${n}`, expected: 403 }),
  (n) => ({ path: `/api/${n}`, expected: 404 }),
];
const RARE = [
  () => ({ path: '/api/image/a.jpg?width=100' }),
  () => ({ path: '/api/pass/large' }),
  () => ({ path: '/api/pass/reset', expected: 502 }),
  () => ({ path: '/api/hasty/hang', expected: 504 }),
];

async function soak(drill) {
  const [parts, partTime] = drill.size([10, 60_000], [4, 1500]);
  const origin = await drill.upstream((req, res) => {
    if (req.url === '/large') filler(MB).pipe(res);
    else if (req.url === '/reset') req.socket.resetAndDestroy();
    else if (req.url !== '/hang') answerItem(req, res);
  });
  const redis = drill.own(await startRedis());
  const gateway = await drill.gateway(await soakConfig(origin), {
    env: { REDIS_URL: redis.url, LOG_LEVEL: 'info' },
  });
  await until(async () => (await gateway.health()) === 'ok');
  // Loading sharp is no part of the steady state.
  await attempt(gateway, RARE[0]().path);
  const before = await holdings(gateway);
  const next = (n) => (n % 50 === 0 ? RARE[(n / 50) % RARE.length] : COMMON[n % COMMON.length])(n);
  const load = startLoad(drill, gateway, next, { connections: 20 });
  const samples = [];
  for (let part = 0; part < parts; part++) {
    process.kill(gateway.pid, 'SIGHUP');
    await attempt(gateway, '/api/pass/hang', { patience: 50 });
    await sleep(partTime);
    samples.push(await holdings(gateway));
  }
  drill.report(
    `${number((await load.finish()).answered)} requests of 13 kinds and ${parts} reloads in ${number((parts * partTime) / 1000)} s`,
  );
  for (const figure of ['heapMb', 'residentMb', 'sockets', 'timers'])
    drill.report(`${figure}: ${series(samples, figure)}`);
  const growth = (figure) => {
    const values = samples.map((sample) => sample[figure]);
    return median(values.slice(-parts / 4)) - median(values.slice(parts / 4, parts / 2));
  };
  drill.atMost('heap growth from the second quarter to the last', growth('heapMb'), drill.size(5, 20), ' MB');
  if (!drill.quick) drill.atMost('resident growth over the same span', growth('residentMb'), 30, ' MB');
  drill.atMost('most sockets', Math.max(...samples.map(({ sockets }) => sockets)), 150);
  drill.atMost('most timers', Math.max(...samples.map(({ timers }) => timers)), 300);
  await drill.settles(gateway, before, origin);
}

export const volumeDrills = { connections, million, soak };
