import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { promisify } from 'node:util';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { forThisTest } from '../support/fixture.ts';
import { ROOT, startGateway } from '../support/gateway.ts';
import { open, startUpstream } from '../support/http.ts';
import { createProject } from '../support/project.ts';

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

const routesFile = (url, edition) => `version: 1
upstreams: { own: { url: "${url}", headers: { x-edition: "${edition}" } } }
routes:
  events: { path: /events, proxy: { upstream: own } }
  cached: { path: /cached, cache: upstream, rateLimit: 99/1m, proxy: { upstream: own } }
  metered:
    path: /metered
    concurrency: 9
    rateLimit: { limit: 99/1m, cost: { reserve: 1, charge: usage.total } }
    proxy: { upstream: own }
  socket: { path: /socket, proxy: { upstream: own, websocket: true } }
  other: { path: /other, methods: [GET, POST], cache: 1m, proxy: { upstream: own } }`;

/** Each opens a long reply, and gives a function that waits for the next part of it. */
const LONG_REPLIES = {
  async 'an event stream'({ url }, path = '/api/events') {
    const { req, response } = open(url, path);
    onTestFinished(() => req.destroy());
    req.end();
    const res = await response;
    res.on('error', () => {});
    return () => once(res, 'data');
  },
  'an event stream on a route with a cache': (server) =>
    LONG_REPLIES['an event stream'](server, '/api/cached'),
  'a metered event stream': (server) => LONG_REPLIES['an event stream'](server, '/api/metered'),
  async 'an event stream from gateway.fetch'({ gateway }) {
    const reader = (await gateway.fetch(new Request('http://localhost/api/events'))).body.getReader();
    onTestFinished(() => reader.cancel().catch(() => {}));
    return () => reader.read();
  },
  async 'a WebSocket'({ url }) {
    const socket = new WebSocket(`${url}/api/socket`);
    onTestFinished(() => socket.terminate());
    await once(socket, 'open');
    return () => once(socket, 'message');
  },
};

test.each(Object.keys(LONG_REPLIES))('%s does not keep the routes that it began under', async (kind) => {
  let sendMore;
  const origin = await forThisTest(
    startUpstream((_, res) => {
      res.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
      sendMore = () => res.write('data: more\n\n');
    }),
  );
  new WebSocketServer({ server: origin.server }).on('connection', (socket) => {
    sendMore = () => socket.send('more');
  });
  const server = await forThisTest(startGateway(routesFile(origin.url, 0)));
  const { gateway } = server;
  const reload = (edition) => {
    writeFileSync(server.file, routesFile(origin.url, edition));
    expect(gateway.reload()).toBe(true);
  };
  const watchVersion = () => {
    const { config, router, services } = gateway.version;
    const parts = { config, router, services, 'another route': config.routes.other };
    return Object.entries(parts).map(([name, part]) => [name, new WeakRef(part)]);
  };

  reload(1);
  const watched = watchVersion();
  const nextPart = await LONG_REPLIES[kind](server);
  reload(2);
  for (let round = 0; round < 3; round++) {
    await nextTurn();
    collectGarbage();
  }
  expect(watched.filter(([, part]) => part.deref()).map(([name]) => name)).toEqual([]);
  const arrives = nextPart();
  sendMore();
  await arrives;
});

// In a process of its own, since only the log on standard output listens for the exit.
const TWELVE_GATEWAYS = `
import { createHook } from 'node:async_hooks';
import { hasSubscribers } from 'node:diagnostics_channel';
import { createGateway, serve } from '${ROOT}gateway/index.ts';

const listeners = () => process.eventNames().map((name) => String(name) + process.listenerCount(name));
const before = listeners();
const timers = [];
createHook({ init: (_, type, __, timer) => type === 'Timeout' && timers.push([timer, new Error().stack]) }).enable();
Error.stackTraceLimit = 30;

for (let count = 0; count < 12; count++) {
  const gateway = await createGateway({ config: process.argv[1], env: {} });
  const server = await serve(gateway, { host: '127.0.0.1', port: 0 });
  gateway.log.info('before the close');
  await server.close({ grace: 0 });
  gateway.log.info('after the close');
}
console.error(JSON.stringify({
  listeners: listeners().filter((name) => !before.includes(name)),
  timers: timers.filter(([timer]) => !timer._destroyed).map(([, stack]) => stack),
  channels: ['http.server.request.start', 'net.server.socket'].filter(hasSubscribers),
}));`;

test('twelve gateways that are made and closed leave no listener, timer or subscription, and lose no line', async () => {
  const project = createProject();
  onTestFinished(project.remove);
  project.write({ 'routes.yaml': routesFile('http://127.0.0.1:1', 0) });
  const { stdout, stderr } = await promisify(execFile)(
    process.execPath,
    ['--import', 'tsx', '--input-type=module', '--eval', TWELVE_GATEWAYS, `${project.dir}/routes.yaml`],
    { cwd: ROOT },
  );
  expect(JSON.parse(stderr.trim().split('\n').at(-1))).toEqual({ listeners: [], timers: [], channels: [] });
  expect(stdout.match(/(before|after) the close/g)).toHaveLength(24);
}, 90_000);
