import { once } from 'node:events';
import { WebSocket, WebSocketServer } from 'ws';
import { number } from '../bench/figures.ts';
import { barrier, until } from '../support/http.ts';
import { startRedis } from '../support/redis.ts';
import {
  answerItem,
  attempt,
  catchAll,
  connect,
  drip,
  requestText,
  startLoad,
  tallied,
  times,
} from './traffic.ts';

const NOTICE = 3000;
const GRACE = 5000;
const HELD = 20;

async function terminate(drill, { env, ...options } = {}) {
  const release = barrier();
  const seen = { held: 0, events: 0 };
  const origin = await drill.upstream(async (req, res) => {
    if (req.url === '/events')
      return drip(res.setHeader('content-type', 'text/event-stream'), 'data: 1\n\n', 100);
    if (req.url === '/held') {
      seen.held++;
      await release.opened;
    }
    answerItem(req, res);
  });
  new WebSocketServer({ server: origin.server });
  const all = catchAll('all', 'origin', { timeout: '30s', proxy: { upstream: 'origin', websocket: true } });
  const gateway = await drill.gateway(
    { upstreams: { origin: { url: origin.url } }, routes: { all } },
    {
      ...options,
      probed: false,
      env: { ...env, GATEWAY_SHUTDOWN_NOTICE: `${NOTICE}ms`, GATEWAY_SHUTDOWN_GRACE: `${GRACE}ms` },
    },
  );
  const closedAt = (closing) => closing.then(() => performance.now());
  const socket = new WebSocket(`ws://127.0.0.1:${gateway.port}/api/all/socket`).on('error', () => {});
  await once(socket, 'open');
  const socketEnd = closedAt(once(socket, 'close'));
  const events = attempt(gateway, '/api/all/events', { patience: 60_000, onChunk: () => seen.events++ });
  const eventsEnd = closedAt(events);
  const held = Promise.all(times(HELD, () => attempt(gateway, '/api/all/held')));
  connect(drill, gateway, requestText('/api/all/idle-afterwards'));
  const load = startLoad(drill, gateway, () => ({ path: '/api/all/item' }));
  await load.advance(drill.size(5000, 100));
  await until(() => seen.held === HELD && seen.events > 0);

  const signalledAt = performance.now();
  gateway.child.kill('SIGTERM');
  await until(async () => (await gateway.request('/api/health')).status === 503);
  drill.timely('health turned 503 after', performance.now() - signalledAt, 250);
  // As a load balancer would, the load goes on a little and then stops.
  await load.advance(drill.size(500, 10));
  release.open();
  drill.report(`${number((await load.finish()).answered)} requests before and during the notice`);
  const outcomes = tallied((await held).map(({ outcome }) => outcome));
  drill.expect(outcomes === `200 ×${HELD}`, `Requests under way ended as ${outcomes}.`);

  for (const [name, end] of [
    ['event stream', eventsEnd],
    ['WebSocket', socketEnd],
  ]) {
    const after = (await end) - signalledAt;
    drill.expect(
      after >= GRACE - 100,
      `The ${name} was closed ${number(GRACE - after)} ms before the deadline.`,
    );
    drill.timely(`${name} closed after`, after, GRACE + 500);
  }
  const code = await gateway.exited;
  drill.expect(code === 0, `The exit code was ${code}:\n${gateway.output().slice(-1000)}`);
  drill.report(
    `exit code ${code} after ${number(performance.now() - signalledAt)} ms, with a grace of ${number(GRACE)} ms`,
  );
}

export const shutdownDrills = {
  sigterm: (drill) => terminate(drill),
  'sigterm-next': (drill) => terminate(drill, { mount: 'serve --next' }),
  async 'sigterm-workers'(drill) {
    const redis = drill.own(await startRedis());
    await terminate(drill, { args: ['--workers', 2], env: { REDIS_URL: redis.url } });
  },
};
