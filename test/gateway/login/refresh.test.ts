import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { advanceClock, forThisTest, tally, times } from '../../support/fixture.ts';
import { barrier, open, sendJson, until } from '../../support/http.ts';
import { loginScene, SHOP } from '../../support/login.ts';
import { hasRedis, startCluster, startRedis, startRelay, startSentinel } from '../../support/redis.ts';

const PAST_EXPIRY = 3_700_000;

/** Holds the provider's next token calls until `release`. */
function holdTokenCalls(identity) {
  const [arrived, released] = [barrier(), barrier()];
  identity.intercept = (req) => {
    if (req.url !== '/token') return false;
    arrived.open();
    return released.opened;
  };
  return { arrived: arrived.opened, release: () => released.open() };
}

describe.each(hasRedis ? ['one node', 'two nodes'] : ['one node'])('%s', (layout) => {
  const scene = async (options) =>
    loginScene({
      ...options,
      ...(layout === 'two nodes' && { nodes: 2, redis: await forThisTest(startRedis()) }),
    });

  test('many tabs and a slow provider make one refresh, and cached replies outlive it and a reload', async () => {
    const { signedIn, identity, nodes, origin } = await scene();
    const ann = await signedIn('ann');
    await Promise.all([ann.get('/kept'), ann.get('/step')]);
    advanceClock(PAST_EXPIRY);
    const held = holdTokenCalls(identity);
    const replies = times(100, (index) => ann.get('/me', { via: nodes[index % nodes.length].url }));
    await until(() => nodes.reduce((sum, { gateway }) => sum + gateway.inFlight, 0) === 100);
    held.release();
    expect(new Set((await replies).map(({ json }) => json.owner))).toEqual(new Set(['ann']));
    expect([identity.refreshes, identity.revoked]).toEqual([1, 0]);

    appendFileSync(nodes[0].file, '  more: { path: /more, local: true }\n');
    expect(nodes[0].gateway.reload()).toBe(true);
    expect(tally([await ann.get('/kept'), await ann.get('/step')])).toEqual({ 200: 2 });
    expect(origin.hits()).toBe(102);
  });

  test('short tokens are refreshed early, and not by every call', async () => {
    const { signedIn, identity, gateway } = await scene({ lifetime: 60 });
    const ann = await signedIn('ann');
    await times(10, () => ann.get('/me'));
    expect(identity.refreshes).toBe(0);
    advanceClock(50_000);
    for (let call = 0; call < 10; call++) await ann.get('/me');
    await gateway.gateway.flush();
    expect(identity.refreshes).toBe(1);
  });

  test("an outage or a fault of the client's own ends no login, and invalid_grant does", async () => {
    const { signedIn, identity, gateway } = await scene();
    const faults = [
      (res) => res.socket.destroy(),
      (res) => sendJson(res, {}, 500),
      (res) => sendJson(res, { error: 'slow_down' }, 429),
      (res) => sendJson(res, { error: 'invalid_client' }, 401),
    ];
    const visitors = await times(faults.length + 1, (index) => signedIn(`user${index}`));
    advanceClock(PAST_EXPIRY);
    for (const [index, fault] of faults.entries()) {
      identity.intercept = (_, res) => fault(res) || true;
      expect((await visitors[index].get('/me')).status).toBe(503);
    }
    identity.intercept = (_, res) =>
      !sendJson(res, { error: 'invalid_grant' }, 400, { 'www-authenticate': 'Basic realm="a"' });
    const ended = visitors.pop();
    expect((await ended.get('/me')).status).toBe(401);
    identity.intercept = undefined;
    for (const each of visitors) await until(async () => (await each.get('/me')).status === 200);
    expect((await ended.get('/me')).status).toBe(401);
    expect((await gateway.admin('metrics')).text).toContain(
      'postern_login_refreshes_total{auth="users",result="invalid_grant"} 1',
    );
  });

  test('a slow refresh of a token that is still good keeps nobody waiting', async () => {
    const { signedIn, identity, gateway } = await scene({ lifetime: 600 });
    const ann = await signedIn('ann');
    await ann.get('/kept');
    advanceClock(545_000);
    const held = holdTokenCalls(identity);
    expect((await ann.get('/kept')).headers['cache-status']).toContain('hit');
    await held.arrived;

    // The route has a long timeout, so calls that waited for the provider would outlast the test.
    for (let call = 0; call < 5; call++) expect((await ann.get('/kept')).status).toBe(200);
    held.release();
    await gateway.gateway.flush();
    expect([identity.refreshes, (await ann.get('/me')).json.owner]).toEqual([1, 'ann']);
  });

  test('a refresh goes on when its caller leaves', async () => {
    const { signedIn, identity, gateway } = await scene();
    const ann = await signedIn('ann');
    advanceClock(PAST_EXPIRY);
    const held = holdTokenCalls(identity);
    const { req } = open(gateway.url, '/api/me', { headers: { cookie: ann.cookieHeader(SHOP) } });
    req.end();
    await held.arrived;
    req.destroy();
    await until(() => gateway.gateway.inFlight === 0);
    held.release();
    expect([(await ann.get('/me')).json.owner, identity.refreshes]).toEqual(['ann', 1]);
  });

  test('a refresh that ends after a logout brings nothing back', async () => {
    const { signedIn, identity, nodes } = await scene();
    const ann = await signedIn('ann');
    const headers = { cookie: ann.cookieHeader(SHOP) };
    advanceClock(PAST_EXPIRY);
    const held = holdTokenCalls(identity);
    const during = ann.get('/me');
    await held.arrived;
    // The revocation is lost, so that the provider still grants the refresh.
    identity.intercept = (req, res) => req.url.includes('revocation') && !sendJson(res, {}, 500);
    await ann.get('/auth/logout', { method: 'POST', via: nodes.at(-1).url });
    held.release();
    expect([(await during).status, identity.refreshes]).toEqual([401, 1]);
    for (const { url } of nodes) expect((await ann.get('/me', { via: url, headers })).status).toBe(401);
  });
});

describe.skipIf(!hasRedis)('in Redis', () => {
  test.each([
    ['one server', startRedis],
    ['Sentinel', startSentinel],
    ['a Cluster', startCluster],
  ])(
    '%s: a login works on a node that starts later, and a logout holds there at once',
    async (_, startStore) => {
      const { signedIn, start, identity } = await loginScene({ redis: await forThisTest(startStore()) });
      const [ann, bob] = [await signedIn('ann'), await signedIn('bob')];
      const via = (await start()).url;
      const headers = { cookie: ann.cookieHeader(SHOP) };
      advanceClock(PAST_EXPIRY);
      expect([
        (await ann.get('/me', { via })).json.owner,
        (await bob.get('/me', { via })).json.owner,
      ]).toEqual(['ann', 'bob']);
      await ann.get('/auth/logout', { method: 'POST' });
      await ann.get('/auth/backchannel-logout', {
        method: 'POST',
        body: `logout_token=${identity.logoutToken({ sub: 'bob' })}`,
      });
      expect([
        (await ann.get('/me', { via, headers })).status,
        (await bob.get('/me', { via })).status,
      ]).toEqual([401, 401]);
    },
  );

  test('a node that is closing stores the tokens of a slow refresh', async () => {
    const { signedIn, identity, nodes } = await loginScene({
      nodes: 2,
      redis: await forThisTest(startRedis()),
    });
    const ann = await signedIn('ann');
    advanceClock(3_560_000);
    const held = holdTokenCalls(identity);
    await ann.get('/me');
    await held.arrived;
    const closed = nodes[0].gateway.close({ grace: 8000 });
    // Longer than a refresh gets when no grace is left.
    await sleep(1700);
    held.release();
    await closed;
    advanceClock(60_000);
    expect((await ann.get('/me', { via: nodes[1].url })).json.owner).toBe('ann');
    expect([identity.refreshes, identity.revoked]).toEqual([1, 0]);
  });

  test('nothing is stored until a login completes, what is stored shows no token or id, and a flood of entries leaves it', async () => {
    const redis = await forThisTest(startRedis({ args: ['--maxmemory', '6mb'] }));
    const { visitor, identity, gateway } = await loginScene({ redis });
    const ann = visitor();
    const callback = await ann.startLogin(SHOP);
    expect(await redis.command('keys', '*login*')).toEqual([]);
    await ann.send(callback);
    const [key] = await redis.command('keys', 'postern:v1:login:*');
    const stored = key + (await redis.command('get', key));
    for (const secret of [...identity.tokens, ...ann.cookies(SHOP).values(), 'shop.test'])
      expect(stored).not.toContain(secret);

    const { cache } = gateway.gateway.version.services.store;
    for (let entry = 0; entry < 200; entry++)
      await cache.set(entry.toString(16).padStart(32, '0'), Buffer.alloc(100_000), 60_000);
    expect((await ann.get('/me')).status).toBe(200);
  });

  test('while Redis is unavailable the answer is 503, and tokens that arrive meanwhile are kept', async () => {
    const redis = await forThisTest(startRedis());
    const relay = await forThisTest(startRelay(redis.port));
    const { signedIn, identity } = await loginScene({ redis: relay });
    const ann = await signedIn('ann');
    advanceClock(PAST_EXPIRY);
    const held = holdTokenCalls(identity);
    const during = ann.get('/me');
    await held.arrived;
    relay.cut();
    held.release();
    await until(() => identity.refreshes === 1);
    for (const path of ['/me', '/home', '/auth/session'])
      expect((await ann.get(path)).json.code).toBe('store_unavailable');
    relay.restore();
    await during;
    await until(async () => (await ann.get('/me')).json.owner === 'ann');
    expect([identity.refreshes, identity.revoked]).toEqual([1, 0]);
  });
});
