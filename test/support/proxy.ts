import { createHash } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { afterAll, beforeAll, beforeEach, expect, onTestFinished } from 'vitest';
import { startGateway } from './gateway.ts';
import { open, sendJson, startUpstream } from './http.ts';

/**
 * One gateway and one upstream for a `describe`. Each test says how the upstream answers by calling
 * `answer`, and finds only its own requests in `seen`. The upstream's URL is `${UPSTREAM}` in `routes`.
 */
export function proxyScenario(mount, routes, prepare = () => ({})) {
  let handler;
  let streams;
  const scene = {
    /** With `streaming`, the handler runs at once and reads the body itself. */
    answer(next, { streaming = false } = {}) {
      handler = next;
      streams = streaming;
    },
    request: (path, options) => scene.gateway.request(path, options),
    /** An exchange that is destroyed when the test ends. */
    open(path, options) {
      const exchange = open(scene.gateway.url, path, options);
      onTestFinished(() => exchange.req.destroy());
      return exchange;
    },
    /** What the upstream received for a GET that must succeed. */
    async sent(path, headers) {
      expect((await scene.request(path, { headers })).status).toBe(200);
      return scene.seen.at(-1);
    },
    get seen() {
      return scene.upstream.requests;
    },
  };

  async function dispatch(req, res, seen) {
    const answer = handler;
    if (!streams) {
      const chunks = await req.toArray().catch(() => undefined);
      if (!chunks) return;
      seen.body = Buffer.concat(chunks);
    }
    await answer(req, res, seen);
  }

  beforeAll(async () => {
    scene.upstream = await startUpstream(dispatch, { streaming: true });
    const { env, ...options } = await prepare(scene.upstream);
    scene.gateway = await startGateway(routes, {
      mount,
      env: { UPSTREAM: scene.upstream.url, ...env },
      ...options,
    });
  });
  beforeEach(() => {
    scene.seen.length = 0;
    scene.answer((_, res) => sendJson(res, { ok: true }));
  });
  afterAll(async () => {
    await scene.gateway?.close();
    await scene.upstream.close();
  });
  return scene;
}

/** Keeps a failed comparison of large bodies short and quick. */
export const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

/** Sends bytes that an HTTP client would refuse to, and gives all that comes back before the close. */
export async function rawExchange(origin, text) {
  const socket = net.connect(Number(new URL(origin).port), '127.0.0.1');
  let received = '';
  socket.on('data', (data) => {
    received += data.toString('latin1');
  });
  socket.write(text, 'latin1');
  await once(socket, 'close').catch(() => {});
  return received;
}
