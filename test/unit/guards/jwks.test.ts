import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { bearer, callWith, guardFor, keyPair, refusal, userToken } from '../../support/guards.ts';
import { barrier, sendJson, startUpstream, until } from '../../support/http.ts';

const MINUTE = 60_000;
const [first, second, stranger] = [keyPair('first'), keyPair('second'), keyPair('stranger')];
const rsa = keyPair('rsa', 'RS256', { modulusLength: 2048 });
const UNKNOWN_KEY = refusal('unauthenticated', 'not signed by a known key');

let server;
let answer;
let skipped;
const publish = (...pairs) => {
  answer = (res) => sendJson(res, { keys: pairs.map(({ jwk }) => jwk) });
};
const fail = (res) => sendJson(res, {}, 500);
const start = (rest = {}) =>
  guardFor({ kind: 'jwt', jwks: `${server.url}/keys?secret=hush`, clockTolerance: 0, ...rest });
const refused = (asking) => asking.then(() => undefined).catch((error) => error);

beforeEach(async () => {
  skipped = 0;
  const realNow = performance.now.bind(performance);
  vi.spyOn(performance, 'now').mockImplementation(() => realNow() + skipped);
  publish(first);
  server = await startUpstream((_, res) => answer(res));
});

afterEach(async () => {
  vi.restoreAllMocks();
  await server.close();
});

test('callers share one fetch, and no connection is left open', async () => {
  const { ask } = start();
  const users = await Promise.all(Array.from({ length: 20 }, (_, sub) => ask(bearer(first.sign({ sub })))));
  expect(users[7].id).toBe('users:7');
  expect(server.hits()).toBe(1);
  await until(
    () => new Promise((resolve) => server.server.getConnections((_, count) => resolve(count === 0))),
  );
});

test('a new key works at once, and made-up key ids cause one fetch for each cooldown', async () => {
  const { ask } = start();
  await ask(bearer(first.sign()));
  publish(first, second);
  expect(await ask(bearer(second.sign()))).toBeDefined();
  for (let i = 0; i < 10; i++) await expect(ask(bearer(stranger.sign()))).rejects.toMatchObject(UNKNOWN_KEY);
  expect(server.hits()).toBe(2);

  skipped += 10_000;
  for (let i = 0; i < 10; i++) await expect(ask(bearer(stranger.sign()))).rejects.toMatchObject(UNKNOWN_KEY);
  expect(server.hits()).toBe(3);
});

test('keys without ids are each tried, and rotate too', async () => {
  const [a, b, c] = [keyPair(), keyPair(), keyPair()];
  publish(a, b);
  const { ask } = start();
  expect(await ask(bearer(b.sign()))).toBeDefined();
  publish(c);
  expect(await ask(bearer(c.sign()))).toBeDefined();
});

test('a withdrawn key stops working after a background refresh, for remembered tokens too', async () => {
  const { guard, ask } = start();
  const headers = bearer(first.sign());
  await ask(headers);
  publish(second);
  skipped += 5 * MINUTE;
  expect(guard(callWith(headers))).toBeUndefined();
  expect(await until(() => refused(ask(headers)))).toMatchObject(UNKNOWN_KEY);
});

test('after a long quiet spell, not even one request passes on a withdrawn key', async () => {
  const { ask } = start();
  const headers = bearer(first.sign());
  await ask(headers);
  publish(second);
  skipped += 11 * MINUTE;
  await expect(ask(headers)).rejects.toMatchObject(UNKNOWN_KEY);
});

test.each([
  ['an error', fail],
  ['a page', (res) => res.end('<html>hush')],
  ['null', (res) => sendJson(res, null)],
  ['an empty set', (res) => sendJson(res, { keys: [] })],
  ['a redirect', (res) => res.writeHead(302, { location: '/elsewhere' }).end()],
  ['2 MB', (res) => sendJson(res, { keys: [second.jwk], filler: 'x'.repeat(2_000_000) })],
  ['a reset', (res) => res.destroy()],
])('the last good keys survive a key server that answers with %s', async (_, broken) => {
  const { ask, logs } = start();
  await ask(bearer(first.sign()));
  answer = broken;
  skipped += 60 * MINUTE;
  expect((await ask(bearer(first.sign({ sub: 'bob' })))).id).toBe('users:bob');
  expect(server.hits()).toBe(2);
  expect(logs.join()).toContain('the last good keys stay in use');
  expect(logs.join()).not.toContain('hush');
});

test('a key server that hangs costs a known token only part of its deadline', async () => {
  const { ask } = start();
  await ask(bearer(first.sign()));
  answer = () => {};
  skipped += 60 * MINUTE;
  expect(await ask(bearer(first.sign()), { timeout: 2000 })).toBeDefined();
});

test('with no keys yet, the answer is 503, fetches back off, and recovery needs no restart', async () => {
  answer = fail;
  const { ask } = start();
  const headers = bearer(first.sign());
  const waits = [];
  for (let i = 0; i < 7; i++) {
    const error = await refused(ask(headers));
    expect(error).toMatchObject({ status: 503, code: 'circuit_open' });
    waits.push(Math.ceil(error.extras.retryAfter / 1000));
    skipped += 30_000;
  }
  expect(waits).toEqual([1, 2, 4, 8, 16, 30, 30]);

  for (let i = 0; i < 5; i++) await refused(ask(headers));
  expect(server.hits()).toBe(8);
  publish(first);
  skipped += 30_000;
  expect(await ask(headers)).toBeDefined();
});

test('a caller who leaves does not cancel the fetch for the others', async () => {
  const released = barrier();
  answer = (res) => released.opened.then(() => sendJson(res, { keys: [first.jwk] }));
  const { guard, ask } = start();
  const leaver = callWith(bearer(first.sign()));
  const leaving = refused(guard(leaver));
  const staying = ask(bearer(first.sign()));
  await until(() => server.hits());
  leaver.deadline.abort(new Error('gone'));
  expect((await leaving).message).toBe('gone');
  released.open();
  expect(await staying).toBeDefined();
  expect(server.hits()).toBe(1);
});

test('neither a public key nor a published secret serves for HMAC', async () => {
  const secret = 'a-published-secret-0123456789-0123456789';
  publish(rsa, { jwk: { kty: 'oct', kid: 'oct', k: Buffer.from(secret).toString('base64url') } });
  const { ask } = start({ algorithms: ['RS256', 'HS256'] });
  expect(await ask(bearer(rsa.sign()))).toBeDefined();
  const der = rsa.publicKey.export({ type: 'spki', format: 'der' });
  for (const token of [userToken({}, der, { keyid: 'rsa' }), userToken({}, secret, { keyid: 'oct' })]) {
    await expect(ask(bearer(token))).rejects.toMatchObject(refusal('unauthenticated', 'algorithm'));
  }
});

test('a token cannot bring its own key', async () => {
  const header = { jwk: stranger.jwk, jku: `${server.url}/own` };
  const token = userToken({}, stranger.privateKey, { algorithm: 'ES256', header });
  await expect(start().ask(bearer(token))).rejects.toMatchObject(UNKNOWN_KEY);
  expect(server.hits('/own')).toBe(0);
});

test('unfit keys verify nothing and do not spoil the rest of the set', async () => {
  const weak = keyPair('weak', 'RS256', { modulusLength: 1024 });
  publish(weak, { jwk: { ...second.jwk, use: 'enc' } }, { jwk: { ...stranger.jwk, x: 'AA' } }, first);
  const { ask } = start();
  for (const pair of [weak, second, stranger]) {
    await expect(ask(bearer(pair.sign()))).rejects.toMatchObject(UNKNOWN_KEY);
  }
  expect(await ask(bearer(first.sign()))).toBeDefined();
});

test('what is no JWT is refused without a fetch', async () => {
  await expect(start().ask(bearer('junk'))).rejects.toMatchObject({ status: 401 });
  expect(server.hits()).toBe(0);
});
