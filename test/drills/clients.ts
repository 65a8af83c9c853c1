import { setTimeout as sleep } from 'node:timers/promises';
import { number } from '../bench/figures.ts';
import { peakResidentMb, residentMb } from '../bench/processes.ts';
import { until } from '../support/http.ts';
import { holdings } from './drill.ts';
import {
  answerItem,
  attempt,
  catchAll,
  connect,
  drip,
  filler,
  HANG,
  MB,
  requestText,
  startLoad,
  tallied,
  times,
} from './traffic.ts';

const PATIENCE = 2000;

async function arrange(drill, env) {
  const seen = { hanging: 0, mostHanging: 0, requests: 0 };
  const origin = await drill.upstream((req, res) => {
    seen.requests++;
    const [, kind, megabytes] = req.url.split('/');
    if (kind === 'bytes') filler(megabytes * MB).pipe(res.setHeader('content-length', megabytes * MB));
    else if (kind === 'hang') {
      seen.mostHanging = Math.max(seen.mostHanging, ++seen.hanging);
      res.once('close', () => seen.hanging--);
    } else answerItem(req, res);
  });
  const methods = ['GET', 'POST'];
  const gateway = await drill.gateway(
    {
      defaults: { timeout: '15s', idleTimeout: `${PATIENCE}ms` },
      upstreams: { origin: { url: origin.url } },
      routes: {
        streamed: catchAll('streamed', 'origin', { methods }),
        parsed: catchAll('parsed', 'origin', {
          methods: ['POST'],
          timeout: `${PATIENCE}ms`,
          body: { schema: { type: 'object' } },
        }),
        hasty: catchAll('hasty', 'origin', { timeout: `${PATIENCE}ms` }),
        cached: catchAll('cached', 'origin', { cache: '1h' }),
        patient: catchAll('patient', 'origin', { methods, timeout: '60s', idleTimeout: '60s' }),
      },
    },
    { env },
  );
  const before = await holdings(gateway);
  const load = startLoad(drill, gateway, () => ({ path: '/api/patient/a' }), { connections: 2 });
  async function finish() {
    drill.report(`beside them, ${number((await load.finish()).answered)} requests from ordinary clients`);
    await drill.settles(gateway, before, origin);
  }
  return { gateway, seen, before, finish };
}

const upload = (route) =>
  `${requestText(`/api/${route}/a`, 'POST', 'content-type: application/json\r\ncontent-length: 1000000\r\n')}{`;

async function trickling(drill) {
  const { gateway, finish } = await arrange(drill, { GATEWAY_HEADERS_TIMEOUT: `${PATIENCE}ms` });
  const kinds = {
    'says nothing': ['', undefined, ['closed', '408']],
    'trickles headers': ['GET /api/streamed/a HTTP/1.1\r\nx-slow: ', 'a', ['408', 'closed']],
    'stalls in a streamed body': [upload('streamed'), undefined, ['408']],
    'stalls in a parsed body': [upload('parsed'), undefined, ['408']],
    'trickles a parsed body': [upload('parsed'), ' ', ['408']],
  };
  const startedAt = performance.now();
  const each = async ([name, [start, piece, right]]) => {
    const one = () => {
      const socket = connect(drill, gateway, start).resume();
      if (piece) drip(socket, piece, 200);
      return new Promise((resolve) => {
        socket
          .once('data', (data) => resolve(String(data).slice(9, 12)))
          .once('close', () => resolve('closed'));
        setTimeout(resolve, HANG, 'hung');
      });
    };
    const outcomes = await Promise.all(times(drill.size(200, 10), one));
    const text = `a client that ${name}: ${tallied(outcomes)}`;
    if (outcomes.every((outcome) => right.includes(outcome))) drill.report(text);
    else drill.faults.push(text);
  };
  await Promise.all(Object.entries(kinds).map(each));
  drill.timely('time to turn them all away', performance.now() - startedAt, PATIENCE + 2000);
  await finish();
}

async function notReading(drill) {
  const { gateway, seen, before, finish } = await arrange(drill);
  await attempt(gateway, '/api/cached/bytes/7');
  const count = drill.size(50, 5);
  const paths = ['/api/streamed/bytes/1024', '/api/cached/bytes/7', '/api/cached/bytes/1024'];
  for (const path of paths) times(count, () => connect(drill, gateway, requestText(path)));
  connect(drill, gateway, requestText('/api/cached/bytes/7').repeat(100));
  await until(
    async () =>
      (await gateway.metric('postern_cache_results_total', '"hit"')) > count && seen.requests > count,
  );
  drill.report(`${3 * count + 1} clients that never read, and never close`);
  await finish();
  drill.atMost('memory added at the peak', peakResidentMb(gateway.pid) - before.residentMb, 200, ' MB');
}

async function vanishing(drill) {
  const { gateway, seen, finish } = await arrange(drill);
  const starts = [
    'GET /api/pat',
    requestText('/api/patient/hang'),
    requestText('/api/patient/hang').repeat(3),
    requestText('/api/patient/bytes/1024'),
    requestText('/api/cached/bytes/1024'),
    upload('patient'),
    upload('parsed'),
  ];
  const waves = drill.size(100, 6);
  for (let wave = 0; wave < waves; wave++) {
    const sockets = starts.flatMap((start) => times(4, () => connect(drill, gateway, start)));
    // Odd waves wait to be under way upstream; the others leave at whatever point they have reached.
    await (wave % 2 ? until(() => seen.hanging > 0) : sleep(wave % 20));
    for (const [n, socket] of sockets.entries()) socket[n % 2 ? 'resetAndDestroy' : 'destroy']();
  }
  drill.report(`${waves * starts.length * 4} clients left, in headers, uploads, waits and downloads`);
  await finish();
  drill.atMost('upstream calls left running', seen.hanging, 0);
}

async function pipelining(drill) {
  const { gateway, seen, finish } = await arrange(drill);
  const socket = connect(drill, gateway, requestText('/api/hasty/hang').repeat(3000)).resume();
  await until(() => socket.bytesRead > 0 || socket.destroyed, HANG);
  const underWay = await gateway.metric('postern_requests_in_flight');
  socket.destroy();
  const most = Math.max(underWay, seen.mostHanging);
  drill.atMost('calls under way for one connection that sent 3,000 requests at once', most, 500);
  await finish();
}

/** Stalls once for long enough to fill every buffer, and then keeps falling behind. */
function slowly(drill) {
  let next = MB;
  return async (_, bytes) => {
    if (bytes < next) return;
    await sleep(next === MB ? drill.size(5000, 1000) : drill.size(15, 2));
    next += MB;
  };
}

const transfer = (isUpload) => async (drill) => {
  const size = drill.size(1024, 200) * MB;
  let received = 0;
  const origin = await drill.upstream(async (req, res) => {
    if (req.url === '/item') return answerItem(req, res);
    if (!isUpload) return filler(size).pipe(res);
    const pause = slowly(drill);
    try {
      for await (const chunk of req) {
        received += chunk.length;
        await pause(chunk, received);
      }
    } catch {
      // The count of bytes shows it.
    }
    res.end();
  });
  const gateway = await drill.gateway({
    upstreams: { origin: { url: origin.url, transparent: true } },
    routes: { files: catchAll('files', 'origin', { methods: ['GET', 'PUT'], body: { maxSize: '2gb' } }) },
  });
  await attempt(gateway, '/api/files/item');
  const before = residentMb(gateway.pid);
  const how = isUpload ? { method: 'PUT', body: filler(size) } : { onChunk: slowly(drill) };
  const reply = await attempt(gateway, '/api/files/large', { patience: 180_000, ...how });
  const moved = isUpload ? received : reply.bytes;
  drill.expect(reply.outcome === 200 && moved === size, `It ended as ${reply.outcome} after ${moved} bytes.`);
  drill.report(`${number(moved / MB)} MB in ${number(reply.time / 1000, 1)} s`);
  drill.atMost('memory added at the peak', peakResidentMb(gateway.pid) - before, 100, ' MB');
};

export const clientDrills = {
  'clients-trickling': trickling,
  'clients-not-reading': notReading,
  'clients-vanishing': vanishing,
  'clients-pipelining': pipelining,
  'transfer-down': transfer(false),
  'transfer-up': transfer(true),
};
