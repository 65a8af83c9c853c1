import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { Connection } from '../../../gateway/store/redis/connection.ts';
import { parseRedisUrl } from '../../../gateway/store/redis/url.ts';
import { until } from '../../support/http.ts';
import { hasRedis, startCluster, startRedis, startRelay, startSentinel } from '../../support/redis.ts';
import { findTool } from '../../support/tools.ts';
import {
  admittedOf,
  claimOf,
  keyOf,
  MB,
  MINUTE,
  openLogged,
  openNode,
  reaches,
  scoped,
  times,
} from './support.ts';

const OPENSSL = findTool(['openssl'], 'apt-get install openssl');
const password = 'p@ss/w:rd';

async function expectWorking(store) {
  const verdicts = await times(30, () => store.limits.take(claimOf([[1, MINUTE]], 'deny')));
  expect(admittedOf(verdicts)).toBe(30);
  // The cache's connection can come up later than the store.
  const cached = await until(async () => {
    for (const value of ['old', 'new']) await store.cache.set(keyOf(1), Buffer.from(value), MINUTE);
    return store.cache.get(keyOf(1));
  });
  expect(String(cached)).toBe('new');
  await (await store.cache.lease(keyOf(1))).release();
  expect(await store.purges.purge(['tag:a', '*'])).toBe(true);
  expect(store.state()).toBe('up');
}

async function expectRefused(url, options, reason) {
  const store = await openLogged(url, options);
  await until(() => store.lines.length > 0);
  expect(store.state()).toBe('down');
  expect(store.lines).toMatchObject([{ reason: expect.stringMatching(reason) }]);
  expect(JSON.stringify(store.lines)).not.toContain('hunter2');
  await store.close();
}

describe.skipIf(!hasRedis)('logging in', () => {
  it('takes a password, and says when it is wrong or missing', async () => {
    const redis = await scoped(startRedis({ password }));
    await expectWorking(await openNode(redis.url));
    await expectRefused(`redis://:hunter2@127.0.0.1:${redis.port}`, {}, /WRONGPASS/);
    await expectRefused(`redis://127.0.0.1:${redis.port}`, {}, /NOAUTH/);
  });

  it.each([['+info'], ['-info']])('works as a user confined to its prefix, with %s', async (info) => {
    const redis = await scoped(startRedis({ password }));
    await redis.command('acl', 'setuser', 'gw', 'on', '>secret', '~test:*', '+@all', '-@dangerous', info);
    await expectWorking(await openNode(`redis://gw:secret@127.0.0.1:${redis.port}`));
  });

  it('does not fall back on database 0', async () => {
    const redis = await scoped(startRedis());
    await expectRefused(`${redis.url}/99`, {}, /out of range/);
    expect(await redis.command('dbsize')).toBe(0);
  });
});

describe.skipIf(!hasRedis || !OPENSSL)('TLS', () => {
  let dir;
  let tls;
  beforeAll(() => {
    dir = mkdtempSync(join(tmpdir(), 'postern-tls-'));
    const issue = (name, flags) => {
      const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2';
      const args = `${request} -subj /CN=${name} -keyout ${name}.key -out ${name}.crt ${flags}`;
      execFileSync(OPENSSL, args.trim().split(' '), { cwd: dir, stdio: 'pipe' });
    };
    issue('ca', '');
    issue('redis', '-CA ca.crt -CAkey ca.key -addext subjectAltName=IP:127.0.0.1');
    tls = { ca: join(dir, 'ca.crt'), cert: join(dir, 'redis.crt'), key: join(dir, 'redis.key') };
  });
  afterAll(() => rmSync(dir, { recursive: true }));

  // An error event that nothing listens to fails the run.
  it('survives connections that end in mid-handshake, and leaves none open', async () => {
    const redis = await scoped(startRedis({ tls }));
    for (const env of [{ REDIS_CA_FILE: tls.ca }, {}]) {
      redis.freeze();
      const connections = await times(10, () => new Connection(parseRedisUrl(redis.url, env), 200));
      await nextTurn();
      await nextTurn();
      for (const connection of connections) connection.end('Enough.');
      redis.thaw();
      await redis.command('ping');
    }
    await until(async () => !(await redis.command('client', 'list')).includes('name=postern'));
  });

  it.each([
    ['one Redis', startRedis],
    ['Sentinel', startSentinel],
    ['Cluster', startCluster],
  ])('reaches %s with a password and a private CA, and says why when it cannot', async (_name, start) => {
    const { url } = await scoped(start({ tls, password, sentinelPassword: 'watcher' }));
    const env = { REDIS_CA_FILE: tls.ca, REDIS_SENTINEL_PASSWORD: 'watcher' };
    await expectWorking(await openNode(url, { env }));
    await expectRefused(url, { env: { ...env, REDIS_CA_FILE: '' } }, /certificate/);
    await expectRefused(url.replace(encodeURIComponent(password), 'hunter2'), { env }, /WRONGPASS/);
  });
});

describe.skipIf(!hasRedis)('Sentinel', () => {
  it.each([
    ['is killed', ({ master }) => master.stop()],
    ['freezes', ({ master }) => master.freeze()],
    ['is retired', ({ sentinel }) => sentinel.command('sentinel', 'failover', 'main')],
  ])('follows the failover when the master %s, with its counts', async (_name, fail) => {
    const servers = await scoped(startSentinel());
    const deadSentinel = await scoped(startRelay(servers.sentinel.port));
    deadSentinel.cut();
    const store = await openNode(servers.url.replace('//', `//127.0.0.1:${deadSentinel.port},`));
    const claim = claimOf([[5, MINUTE]], 'deny');
    await times(3, () => store.limits.take(claim));
    await until(() => servers.replica.command('exists', `test:v1:limit:{${claim.group}}:0:${MINUTE}`));

    await fail(servers);
    await until(async () => {
      expect((await store.limits.take(claimOf([[1, MINUTE]]))).admitted).toBe(true);
      // Promotion closes the replica's connections.
      return (await servers.replica.command('client', 'list').catch(() => '')).includes('name=postern');
    });
    await reaches(store, 'up');
    expect(admittedOf(await times(5, () => store.limits.take(claim)))).toBe(2);
    await expectWorking(store);
  });
});

describe.skipIf(!hasRedis)('Cluster', () => {
  let cluster;
  beforeAll(async () => {
    cluster = await startCluster();
  });
  afterAll(() => cluster.close());

  it('spreads the cache over the masters, within its share', async () => {
    const { cache } = await openNode(cluster.url, { cacheSize: 2 * MB, prefix: 'spread' });
    await times(600, (index) => cache.set(keyOf(index), Buffer.alloc(10_000), MINUTE));
    const counts = await times(
      3,
      async (i) => (await cluster.nodes[i].command('keys', 'spread:*:entry:*')).length,
    );
    expect(Math.min(...counts)).toBeGreaterThan(20);
    expect((counts[0] + counts[1] + counts[2]) * 10_000).toBeLessThan(2 * MB);
  });

  it('is down while any master is frozen or full', async () => {
    const store = await openNode(cluster.url);
    store.lines.length = 0;
    for (const [index, node] of cluster.nodes.entries()) {
      if (index === 0) node.freeze();
      else await node.command('config', 'set', 'maxmemory', 1);
      await reaches(store, 'down');
      if (index === 0) node.thaw();
      else await node.command('config', 'set', 'maxmemory', 0);
      await reaches(store, 'up');
    }
    expect(store.lines.map(({ level }) => level)).toEqual([40, 30, 40, 30, 40, 30]);
  });

  it('follows a slot that moves, and a replica that takes over from a dead master', async () => {
    const store = await openNode(cluster.url);
    const claim = { ...claimOf([[2, MINUTE]], 'deny'), group: 'moving' };
    const slot = await cluster.nodes[0].command('cluster', 'keyslot', claim.group);
    const heir = cluster.nodes[slot > 10_922 ? 0 : 2];
    const id = await heir.command('cluster', 'myid');
    for (const node of new Set([heir, ...cluster.nodes])) {
      await node.command('cluster', 'setslot', slot, 'node', id);
      if (node === heir) await heir.command('cluster', 'bumpepoch');
    }
    expect(admittedOf(await times(3, () => store.limits.take(claim)))).toBe(2);
    expect(await heir.command('cluster', 'countkeysinslot', slot)).toBe(1);

    const replica = await cluster.addReplica(heir);
    await until(() => replica.command('cluster', 'countkeysinslot', slot));
    await heir.stop();
    expect((await store.limits.take({ ...claim, onStoreFailure: 'local' })).admitted).toBe(false);
    expect(store.state()).toBe('down');

    await replica.command('cluster', 'failover', 'takeover');
    for (const node of [replica, ...cluster.nodes.filter((other) => other !== heir)]) {
      await until(async () =>
        (await node.command('cluster', 'slots')).every(([, , [, port]]) => port !== heir.port),
      );
    }
    await reaches(store, 'up');
    expect((await store.limits.take(claim)).admitted).toBe(false);
    await expectWorking(store);
  });
});
