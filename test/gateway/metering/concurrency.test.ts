import { once } from 'node:events';
import { describe, expect, it, onTestFinished } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { readAll, sendJson, until } from '../../support/http.ts';
import { as, metered } from './support.ts';

const route = (concurrency, proxy = '{ upstream: api }') => `
  chat:
    path: /chat/[[...rest]]
    methods: [GET, POST]
    auth: users
    concurrency: ${concurrency}
    proxy: ${proxy}`;

describe("a route's concurrency", () => {
  it('counts all callers together, until their streams end', async () => {
    const { stream, ask } = await metered(route(2));
    const [first] = [await stream(), await stream({}, undefined, as('bob'))];
    const refused = await ask();
    expect([refused.status, refused.json.code, refused.headers['retry-after']]).toEqual([
      429,
      'rate_limited',
      '1',
    ]);
    await first.end();
    expect((await ask()).status).toBe(200);
  });

  it('counts each user apart', async () => {
    const { stream, ask, post } = await metered(route('{ limit: 1, by: user }'));
    await stream();
    expect((await ask()).status).toBe(429);
    expect((await post('/chat', {}, as('bob'))).status).toBe(200);
  });

  it.each([
    ['a whole reply', async ({ start }) => sendJson((await start()).upstream, {})],
    ["an upstream's failure", async ({ start }) => (await start()).upstream.destroy()],
    ['a caller who leaves before the headers', async ({ start }) => (await start()).req.destroy()],
    ['a caller who leaves a stream', async ({ stream }) => (await stream()).leave()],
    [
      'a stream that breaks',
      async ({ stream }) => {
        const { upstream, res } = await stream();
        upstream.destroy();
        await expect(readAll(res)).rejects.toThrow();
      },
    ],
  ])('frees the place after %s, and only once', async (_, happen) => {
    const scene = await metered(route(2));
    await scene.stream();
    await happen(scene);
    await scene.ended();
    await scene.stream();
    expect((await scene.ask()).status).toBe(429);
  });

  it('holds a place for as long as a WebSocket is open', async () => {
    const { url, origin, ask } = await metered(route(1, '{ upstream: api, websocket: true }'));
    const server = new WebSocketServer({ server: origin.server });
    server.on('connection', (peer) => peer.on('message', (data) => peer.send(data)));
    onTestFinished(() => server.close());
    const socket = new WebSocket(`${url}/api/chat`, { headers: as('ann') });
    await once(socket, 'open');
    socket.send('hello');
    expect(String((await once(socket, 'message'))[0])).toBe('hello');
    expect((await ask()).status).toBe(429);
    socket.close();
    await until(async () => (await ask()).status === 200);
  });
});
