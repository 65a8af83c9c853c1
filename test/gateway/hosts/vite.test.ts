import { once } from 'node:events';
import { createServer as createViteServer } from 'vite';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { forThisTest } from '../../support/fixture.ts';
import { startGateway } from '../../support/gateway.ts';
import { recipeFiles } from '../../support/hosts.ts';
import { freePort, request, startUpstream, until } from '../../support/http.ts';

/** The page's `vite.config.js`, run in this process so that the test sees each gateway that it makes. */
async function startVite(server) {
  const origin = await forThisTest(startUpstream(() => {}));
  new WebSocketServer({ server: origin.server });
  const routes = `version: 1
upstreams: { own: { url: "${origin.url}" } }
routes: { chat: { path: /chat, proxy: { upstream: own, websocket: true } } }`;
  const gateways = [];
  async function createGateway() {
    const { gateway } = await forThisTest(startGateway(routes));
    const made = { isClosed: false };
    gateways.push(made);
    const { handle, attach, client } = gateway;
    return { handle, attach, client, close: () => gateway.close().then(() => (made.isClosed = true)) };
  }

  const port = await freePort();
  const source = recipeFiles("Vite's dev server", port)['vite.config.js'];
  const body = source.replace(/^import .*/m, '').replace('export default', 'return');
  const config = new Function('createGateway', body)(createGateway);
  const vite = await createViteServer({
    ...config,
    configFile: false,
    logLevel: 'silent',
    optimizeDeps: { noDiscovery: true },
    server: { ...config.server, watch: null, ...server },
  });
  onTestFinished(() => vite.close());
  return { vite, gateways, host: `127.0.0.1:${port}` };
}

test('a restart closes the old gateway although a WebSocket is open, and the new one answers', async () => {
  const { vite, gateways, host } = await startVite();
  await vite.listen();
  const connect = () => once(new WebSocket(`ws://${host}/api/chat`), 'open');
  await connect();

  await vite.restart();
  await until(() => gateways[0].isClosed);
  expect(gateways).toEqual([{ isClosed: true }, { isClosed: false }]);
  expect((await request(`http://${host}`, '/api/health')).status).toBe(200);
  await connect();
});

test('with no server, as under Vitest, the config loads and starts no gateway', async () => {
  expect((await startVite({ middlewareMode: true, ws: false })).gateways).toEqual([]);
});
