// An app with a gateway of its own. It serves that on a socket, and on a message calls it in process.
import assert from 'node:assert/strict';
import { createGateway, serve } from '../../dist/index.js';

const CALLS_A_PAGE = 5;
const BROWSER_HEADERS = {
  host: 'shop.test',
  'user-agent':
    'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0 Safari/537.36',
  accept: 'text/html,application/xhtml+xml',
  'accept-encoding': 'gzip, deflate, br',
  'accept-language': 'en-GB,en;q=0.9',
  cookie: 'theme=dark',
};

const gateway = await createGateway();
await serve(gateway, { host: '127.0.0.1', port: Number(process.env.PORT) });

/** As a page that is rendered on the server: one client for its visitor, and several calls. */
async function renderPage(path) {
  const api = gateway.client({ headers: BROWSER_HEADERS, address: '192.0.2.1' });
  let data;
  for (let call = 0; call < CALLS_A_PAGE; call++) data = await api.get(path);
  return data;
}

process.on('message', async ({ path, body, seconds }) => {
  const endsAt = performance.now() + seconds * 1000;
  const before = process.cpuUsage();
  let calls = 0;
  let data;
  for (; performance.now() < endsAt; calls += CALLS_A_PAGE) data = await renderPage(path);
  const { user, system } = process.cpuUsage(before);
  assert.deepEqual(data, JSON.parse(body));
  process.send({ microseconds: (user + system) / calls });
});
