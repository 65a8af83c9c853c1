import { expect, test } from 'vitest';
import { scenario } from '../support/fixture.ts';
import { bearer, JWT_SECRET, userToken } from '../support/guards.ts';

const ROUTES = `
auth: { users: { jwt: { secret: "\${JWT_SECRET}" } } }
routes:
  order:
    path: /orders/[id]
    methods: [POST]
    local: true
    auth: users
    params: { id: integer }
    query: { n: { type: integer, default: 1 } }
    body: { schema: { type: object } }
  file: { path: /file, local: true, signed: true }
  ticket: { path: /ticket, local: true, signed: { once: true } }`;
const start = async () => (await scenario(ROUTES, undefined, { env: { JWT_SECRET } })).gateway.gateway;

/** A copy of the call that the app is handed, as a program that spreads it would get. */
async function callFor(gateway, name, url, init) {
  let copy;
  const respond = async (call) => {
    copy = { ...call };
    call.replyHeaders['x-from-app'] = 'yes';
    return new Response();
  };
  const response = await gateway.fetch(new Request(`http://app.test${url}`, init), respond, name);
  expect([response.status, response.headers.get('x-from-app')]).toEqual([200, 'yes']);
  return copy;
}

test('the app reads what the guards established as flat fields', async () => {
  const headers = { ...bearer(userToken()), 'content-type': 'application/json' };
  const init = { method: 'POST', headers, body: '{"a":1}' };
  expect(await callFor(await start(), 'order', '/api/orders/7', init)).toMatchObject({
    params: { id: 7 },
    query: { n: 1 },
    search: 'n=1',
    user: { claims: { sub: 'ann' } },
    credential: { header: 'authorization' },
    json: { a: 1 },
    rawBody: Buffer.from('{"a":1}'),
    cookies: [],
    effects: { possible: 0 },
  });
});

test('expiresAt is the end of a signed URL, which for one that works once has come', async () => {
  const gateway = await start();
  const signedCall = async (name) => callFor(gateway, name, await gateway.sign(name, {}, { expires: '1h' }));
  expect((await signedCall('file')).expiresAt).toBeGreaterThan(Date.now());
  const ticket = await signedCall('ticket');
  expect(ticket.expiresAt).toBeLessThanOrEqual(Date.now());
  expect(ticket.signatureId).toMatch(/^ticket ./);
});

test("the call of `begin` follows the guards' work", async () => {
  const gateway = await start();
  const request = { method: 'POST', url: '/api/orders/7', headers: bearer(userToken()), peer: '192.0.2.1' };
  const transaction = gateway.begin(request);
  expect(transaction.call).toMatchObject({ user: undefined, params: { id: '7' } });
  transaction.end((await transaction.reply()).status);
  expect(transaction.call).toMatchObject({ user: { id: 'users:ann' }, params: { id: 7 } });
});
