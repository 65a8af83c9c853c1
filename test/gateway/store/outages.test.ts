import { once } from 'node:events';
import net from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, it, onTestFinished } from 'vitest';
import { until } from '../../support/http.ts';
import { hasRedis, startRedis, startRelay } from '../../support/redis.ts';
import {
  admittedOf,
  claimOf,
  keyOf,
  MINUTE,
  openLogged,
  openNode,
  reaches,
  scoped,
  times,
} from './support.ts';

const FAULTS = {
  killed: [(redis) => redis.stop(), (redis) => redis.start()],
  frozen: [(redis) => redis.freeze(), (redis) => redis.thaw()],
  full: [
    (redis) => redis.command('config', 'set', 'maxmemory', 1),
    (redis) => redis.command('config', 'set', 'maxmemory', 0),
  ],
  'short of replicas': [
    (redis) => redis.command('config', 'set', 'min-replicas-to-write', 1),
    (redis) => redis.command('config', 'set', 'min-replicas-to-write', 0),
  ],
  'made a replica': [
    (redis) => redis.command('replicaof', '127.0.0.1', redis.port),
    (redis) => redis.command('replicaof', 'no', 'one'),
  ],
};

const UNAVAILABLE = { code: 'store_unavailable', extras: { retryAfter: 1000 } };

describe.skipIf(!hasRedis)('when Redis is unavailable', () => {
  describe.each(Object.entries(FAULTS))('%s', (_name, [harm, heal]) => {
    it('carries on alone with what was left, and returns by itself', async () => {
      const redis = await scoped(startRedis());
      const store = await openNode(redis.url);
      const claim = claimOf([[10, MINUTE]]);
      const strict = claimOf([[10, MINUTE]], 'deny');
      await times(4, () => store.limits.take(claim));
      store.lines.length = 0;

      await harm(redis);
      const [verdicts, refusal] = await Promise.all([
        times(5, () => store.limits.take(claim)),
        (async () => store.limits.take(strict))().catch((error) => error),
      ]);
      expect(admittedOf(verdicts)).toBe(5);
      expect(refusal).toMatchObject(UNAVAILABLE);
      expect(store.state()).toBe('down');

      // Not promises: nothing waits any more.
      expect(store.limits.take(claim).admitted).toBe(true);
      expect(store.limits.take(claim).admitted).toBe(false);
      expect(store.limits.peek(claim).admitted).toBe(false);
      expect(() => store.limits.take(strict)).toThrow(expect.objectContaining(UNAVAILABLE));
      await store.cache.set(keyOf(1), Buffer.from('x'), MINUTE);
      expect(await store.cache.get(keyOf(1))).toBeUndefined();
      const leases = await times(2, () => store.cache.lease(keyOf(1)));
      await times(2, (index) => leases[index].release());
      expect(await store.purges.purge(['tag:a'])).toBe(false);

      await heal(redis);
      await reaches(store, 'up');
      expect((await store.limits.take(strict)).admitted).toBe(true);
      await store.cache.set(keyOf(1), Buffer.from('x'), MINUTE);
      expect(String(await store.cache.get(keyOf(1)))).toBe('x');
      expect(store.lines.map(({ msg }) => msg)).toEqual([
        expect.stringContaining('unavailable'),
        'Redis is back',
      ]);
    });

    it('notices with no traffic at all', async () => {
      const redis = await scoped(startRedis());
      const store = await openNode(redis.url);
      await harm(redis);
      await reaches(store, 'down');
      expect(store.lines.at(-1)).toMatchObject({ level: 40, reason: expect.any(String) });
    });
  });

  it('lets go of cache calls and purges that were under way', async () => {
    const redis = await scoped(startRedis());
    const { cache, purges } = await openNode(redis.url);
    redis.freeze();
    const outcomes = await Promise.all([
      cache.get(keyOf(1)),
      cache.set(keyOf(1), Buffer.alloc(8_000_000), MINUTE),
      cache.lease(keyOf(1)),
      purges.purge(['tag:a']),
    ]);
    expect(outcomes).toEqual([undefined, undefined, { release: expect.any(Function) }, false]);
  });

  it('starts degraded, and joins a Redis that comes later', async () => {
    const redis = await scoped(startRedis());
    await redis.stop();
    const store = await openLogged(redis.url);
    expect(store.state()).toBe('down');
    expect((await until(() => store.lines[0])).reason).toContain('ECONNREFUSED');
    await redis.start();
    await reaches(store, 'up');
  });

  it('starts degraded beside a server that accepts and never answers, and leaves no socket', async () => {
    const sockets = new Set();
    const server = net.createServer((socket) => {
      sockets.add(socket.resume().on('error', () => {}));
      socket.on('close', () => sockets.delete(socket));
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    const store = await openLogged(`redis://127.0.0.1:${server.address().port}`);
    expect(store.state()).toBe('down');
    expect(store.limits.take(claimOf([[1, MINUTE]])).admitted).toBe(true);
    await until(() => sockets.size > 0);
    await store.close();
    await until(() => sockets.size === 0);
  });

  it('does not take its own busy event loop for an outage', async () => {
    const redis = await scoped(startRedis());
    // The relay runs on this loop, so no answer can even arrive while it is blocked.
    const relay = await scoped(startRelay(redis.port));
    const store = await openNode(relay.url);
    const verdict = store.limits.take(claimOf([[1, MINUTE]], 'deny'));
    await nextTurn();
    for (let turn = 0; turn < 2; turn++) {
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
      await nextTurn();
    }
    expect((await verdict).admitted).toBe(true);
    expect(store.state()).toBe('up');
  });

  it('does not take a burst of callers for an outage', async () => {
    const redis = await scoped(startRedis());
    const { limits } = await openNode(redis.url);
    expect(admittedOf(await times(10_000, () => limits.take(claimOf([[1, MINUTE]], 'deny'))))).toBe(10_000);
  });

  it('mends the cache connection without disturbing limits', async () => {
    const redis = await scoped(startRedis());
    const store = await openNode(redis.url);
    await store.cache.set(keyOf(1), Buffer.alloc(100_000), MINUTE);
    await store.cache.get(keyOf(1));
    const [, id] = /^id=(\d+) .*cmd=getrange /m.exec(await redis.command('client', 'list'));
    store.lines.length = 0;
    await redis.command('client', 'kill', 'id', id);
    await until(() => store.lines.length > 0);
    await until(() => store.cache.get(keyOf(1)));
    expect(store.lines.map(({ msg }) => msg)).toEqual(['The shared cache lost its connection']);
  });
});
