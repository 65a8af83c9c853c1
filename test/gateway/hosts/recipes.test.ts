import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { ROOT, SIGNING_KEY } from '../../support/gateway.ts';
import { startRecipe } from '../../support/hosts.ts';
import { open, readAll, sendJson, startUpstream, until } from '../../support/http.ts';
import { CLIENT_SECRET, startIdentity, Visitor } from '../../support/identity.ts';

const VITE = join(ROOT, 'node_modules/vite/bin/vite.js');
const SHOP = 'http://localhost';

/** What `sv create` writes, less all that the recipe does not need. */
const SVELTEKIT_APP = {
  'svelte.config.js': 'export default {};',
  'src/routes/+page.svelte': '<h1>The shop</h1>',
  'src/app.html': '<html><head>%sveltekit.head%</head><body>%sveltekit.body%</body></html>',
  'vite.config.js': `import { sveltekit } from '@sveltejs/kit/vite';
export default { plugins: [sveltekit()], preview: { host: '127.0.0.1', port: Number(process.env.PORT) } };`,
};

const HOSTS = [
  { heading: 'Express', start: ['server.js'] },
  { heading: 'Fastify', start: ['server.js'] },
  { heading: 'Hono', start: ['server.js'] },
  { heading: "Vite's dev server", start: [VITE] },
  {
    heading: 'SvelteKit',
    files: SVELTEKIT_APP,
    build: [VITE, 'build'],
    start: [VITE, 'preview'],
    hasServer: false,
  },
];

const ROUTES = `version: 1
publicUrl: ${SHOP}
auth: { users: { oidc: { issuer: "\${ISSUER}", clientId: shop, clientSecret: "\${CLIENT_SECRET}" } } }
upstreams:
  open: { url: "\${ORIGIN}" }
  shop: { url: "\${ORIGIN}", transparent: true, credentials: user }
routes:
  limited: { path: /limited, rateLimit: 1/1h, proxy: { upstream: open, path: /digest } }
  upload: { path: /upload, methods: [POST], body: { maxSize: 5mb }, proxy: { upstream: open, path: /digest } }
  events: { path: /events, proxy: { upstream: open, path: /events } }
  me: { path: /me, auth: users, proxy: { upstream: shop, path: /me } }
  chat: { path: /chat, auth: users, proxy: { upstream: shop, path: /chat, websocket: true } }`;

const digest = (bytes) => createHash('sha256').update(bytes).digest('hex');

let identity;
let origin;
/** The latest event stream, which stays open until a test writes more or leaves. */
let events;

async function answer(req, res, { body }) {
  if (req.url === '/digest') return sendJson(res, { digest: digest(body) });
  if (req.url === '/events') {
    events = res.writeHead(200, { 'content-type': 'text/event-stream' });
    return events.write('data: 1\n\n');
  }
  const me = {
    name: await identity.ownerOf(req.headers.authorization),
    address: req.headers['x-forwarded-for'],
  };
  sendJson(res, me, 200, { 'set-cookie': ['seen=1; Path=/', 'cart=2; Path=/'] });
}

beforeAll(async () => {
  [identity, origin] = await Promise.all([startIdentity(), startUpstream(answer)]);
  new WebSocketServer({ server: origin.server }).on('connection', (socket, { headers }) => {
    socket.on('message', async (text) =>
      socket.send(`${await identity.ownerOf(headers.authorization)}: ${text}`),
    );
  });
});
afterAll(() => Promise.all([identity.close(), origin.close()]));

describe.each(HOSTS)('the recipe for $heading', (host) => {
  let app;
  beforeAll(async () => {
    const variables = {
      ORIGIN: origin.url,
      ISSUER: identity.issuer,
      CLIENT_SECRET,
      GATEWAY_SIGNING_KEY: SIGNING_KEY,
    };
    app = await startRecipe(host, ROUTES, variables);
    return app.close;
  });

  async function signedIn(name) {
    const visitor = new Visitor({ [SHOP]: app.url, [identity.issuer]: identity.url });
    await visitor.signIn(SHOP, name);
    return visitor;
  }

  test('each address has a limit of its own', async () => {
    const statuses = [];
    for (const localAddress of ['127.0.0.2', '127.0.0.3', '127.0.0.2'])
      statuses.push((await app.request('/api/limited', { localAddress })).status);
    expect(statuses).toEqual([200, 200, 429]);
  });

  test('an upload arrives byte for byte, whatever type it claims', async () => {
    const body = randomBytes(2 * 1024 * 1024);
    const headers = { 'content-type': 'application/json' };
    const reply = await app.request('/api/upload', { method: 'POST', headers, body });
    expect(reply.json).toEqual({ digest: digest(body) });
  });

  test('a stream flows as it is written, and ends upstream when the client leaves', async () => {
    const { req, response } = open(app.url, '/api/events', { headers: { 'accept-encoding': 'gzip' } });
    req.end();
    let text = '';
    (await response).on('data', (chunk) => (text += chunk)).on('error', () => {});
    await until(() => text === 'data: 1\n\n');
    events.write('data: 2\n\n');
    await until(() => text === 'data: 1\n\ndata: 2\n\n');
    req.destroy();
    await until(() => events.destroyed);
  });

  test('a visitor signs in and out', async () => {
    const ann = await signedIn('ann');
    const reply = await ann.send(`${SHOP}/api/me`);
    expect(reply.json.name).toBe('ann');
    expect(reply.headers['set-cookie']).toHaveLength(2);

    const cookie = ann.cookieHeader(SHOP);
    await ann.send(`${SHOP}/api/auth/logout`, { method: 'POST', headers: { origin: SHOP } });
    expect((await app.request('/api/me', { headers: { cookie } })).status).toBe(401);
  });

  test("the app's page calls the gateway as its visitor, and passes cookies on", async () => {
    const bob = await signedIn('bob');
    const reply = await bob.send(`${SHOP}/hello`, { localAddress: '127.0.0.4' });
    expect(reply.json).toEqual({ name: 'bob', address: '127.0.0.4' });
    expect(reply.headers['set-cookie']).toEqual(['seen=1; Path=/', 'cart=2; Path=/']);
  });

  test("a path that is not the gateway's is the host's to refuse", async () => {
    const reply = await app.request('/api/none');
    expect(reply.status).toBe(404);
    expect(reply.headers['x-request-id']).toBeUndefined();
  });

  if (host.hasServer === false) return;

  test('a WebSocket passes for a user, and is refused for a guest', async () => {
    const address = `${app.url.replace('http', 'ws')}/api/chat`;
    const cookie = (await signedIn('cy')).cookieHeader(SHOP);
    const socket = new WebSocket(address, { headers: { cookie } });
    await once(socket, 'open');
    socket.send('hello');
    expect(String(await once(socket, 'message').then(([text]) => text))).toBe('cy: hello');
    socket.close();

    const [, refusal] = await once(new WebSocket(address), 'unexpected-response');
    expect(JSON.parse(await readAll(refusal)).status).toBe(401);
  });
});
