import { writeFileSync } from 'node:fs';
import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { selfSigned } from '../../support/certificates.ts';
import { until } from '../../support/http.ts';
import { hasRedis, startCluster, startRedis, startRelay, startSentinel } from '../../support/redis.ts';
import { keyOf, MINUTE, openLogged, openNode, scoped } from './support.ts';

describe.skipIf(!hasRedis)('as a host runs it', () => {
  it.each([
    ['a Cluster', startCluster],
    ['Sentinel', startSentinel],
  ])('%s that announces addresses and has a certificate for its name', async (_, start) => {
    const dir = await mkdtemp(join(tmpdir(), 'postern-hosted-'));
    const { cert, key } = selfSigned('localhost');
    const tls = { ca: join(dir, 'cert'), cert: join(dir, 'cert'), key: join(dir, 'key') };
    writeFileSync(tls.cert, cert);
    writeFileSync(tls.key, key);
    const { url } = await scoped(start({ tls }));
    const env = { REDIS_CA_FILE: tls.ca };
    const store = await openNode(url.replaceAll('127.0.0.1', 'localhost'), { env });
    expect(await store.purges.purge(['a'])).toBe(true);
    const unnamed = await openLogged(url, { env });
    await until(() => unnamed.lines.length > 0);
    expect(unnamed.state()).toBe('down');
  });

  it("warns once, with the cause, when the cache's script is refused", async () => {
    const redis = await scoped(startRedis());
    await redis.command('acl', 'setuser', 'default', '-rename');
    const store = await openNode(redis.url);
    for (const name of [1, 2]) await store.cache.set(keyOf(name), Buffer.from('a'), MINUTE);
    expect(store.lines.filter(({ level }) => level === 40)).toMatchObject([
      { reason: expect.stringMatching(/rename|ACL|can't run/) },
    ]);
  });

  it('scripts touch only the keys that they declare, also when entries are evicted', async () => {
    const redis = await scoped(startRedis());
    const relay = await scoped(startRelay(redis.port));
    const store = await openNode(relay.url, { cacheSize: 5000 });
    const calls = [];
    const monitor = await redis.monitor((args, source) => calls.push({ args, source }));
    for (let name = 0; name < 10; name++) await store.cache.set(keyOf(name), Buffer.alloc(1000), MINUTE);
    await store.cache.get(keyOf(9));
    await until(() => calls.some(({ args }) => args[0] === 'STRLEN'));
    monitor.disconnect();
    let declared = [];
    for (const { args, source } of calls) {
      if (source !== 'lua') declared = args.slice(3, 3 + Number(args[2]));
      else expect(declared).toEqual(expect.arrayContaining(args.filter((arg) => arg.startsWith('test:'))));
    }
    expect(await redis.command('keys', '*:entry:*')).toHaveLength(2);
  });
});
