import { describe, expect, it } from 'vitest';
import { EVERYTHING } from '../../../gateway/store/types.ts';
import { until } from '../../support/http.ts';
import { hasRedis, startRedis, startRelay } from '../../support/redis.ts';
import { openNode, reaches, scoped, times } from './support.ts';

const LOG = 'test:v1:purges:{log}';

const tags = (count, stem = 'tag') => Array.from({ length: count }, (_, index) => `${stem}:${index}`);

/** Whether an entry stored at `mark` is purged, in memory and in Redis. */
const purged = ({ purges }, mark, ...subjects) =>
  ['local', 'shared'].map((clock) => purges.purgedSince(clock, mark[clock], subjects));

/** `far` reaches Redis through a relay that can be cut. */
async function twoNodes() {
  const redis = await scoped(startRedis());
  const relay = await scoped(startRelay(redis.port));
  const [near, far] = await Promise.all([openNode(redis.url), openNode(relay.url)]);
  async function whileCutOff(work) {
    relay.cut();
    await reaches(far, 'down');
    await work();
    relay.restore();
    await reaches(far, 'up');
  }
  return { redis, near, far, whileCutOff };
}

describe.skipIf(!hasRedis)('purges through Redis', () => {
  it('covers its own purge when it resolves, and does not learn it again', async () => {
    const { near, far } = await twoNodes();
    const before = near.purges.mark;
    const told = near.purges.purge(['a']);
    expect(purged(near, before, 'a')).toEqual([true, true]);
    expect(await told).toBe(true);
    const after = near.purges.mark;
    await far.purges.purge(['b']);
    await until(() => near.purges.mark !== after);
    expect(purged(near, before, 'a')).toEqual([true, true]);
    expect(purged(near, after, 'a')).toEqual([false, false]);
    expect(purged(near, after, 'b')).toEqual([true, true]);
  });

  it('loses none of many simultaneous purges', async () => {
    const { near, far } = await twoNodes();
    const nodes = [near, far];
    const marks = nodes.map((node) => node.purges.mark);
    await times(3000, (index) => nodes[index % 2].purges.purge([`tag:${index}`]));
    await until(() => near.purges.mark.shared === far.purges.mark.shared);
    for (const [index, node] of nodes.entries()) {
      expect(tags(3000).filter((tag) => purged(node, marks[index], tag).includes(false))).toEqual([]);
      expect(purged(node, marks[index], 'other')).toEqual([false, false]);
    }
  });

  it('has caught up, over several pages, by the time it is up again', async () => {
    const { near, far, whileCutOff } = await twoNodes();
    const before = far.purges.mark;
    await whileCutOff(() => near.purges.purge(tags(2500)));
    expect(purged(far, before, 'tag:2499')).toEqual([true, true]);
    expect(purged(far, before, 'other')).toEqual([false, false]);
  });

  it('publishes what it purged while cut off', async () => {
    const { near, far, whileCutOff } = await twoNodes();
    const before = near.purges.mark;
    await whileCutOff(async () => {
      expect(await far.purges.purge(['a'])).toBe(false);
      expect(far.purges.purgedSince('shared', Number.MAX_SAFE_INTEGER, ['a'])).toBe(true);
    });
    expect(purged(far, far.purges.mark, 'a')).toEqual([false, false]);
    await until(() => near.purges.mark !== before);
    expect(purged(near, before, 'a')).toEqual([true, true]);
    expect(purged(near, before, 'b')).toEqual([false, false]);
  });

  it("does not let its own late purge hide another node's purge of the same subject", async () => {
    const { near, far, whileCutOff } = await twoNodes();
    let refetched;
    await whileCutOff(async () => {
      await far.purges.purge(['a']);
      refetched = far.purges.mark;
      await near.purges.purge([...tags(1500), 'a']);
    });
    expect(purged(far, refetched, 'a')).toEqual([true, true]);
  });

  it('publishes everything when it held too many', async () => {
    const { redis, near, far, whileCutOff } = await twoNodes();
    const before = near.purges.mark;
    await whileCutOff(() => far.purges.purge(tags(10_001)));
    expect(await redis.command('zrange', LOG, 0, -1)).toEqual([EVERYTHING]);
    await until(() => near.purges.mark !== before);
    expect(purged(near, before, 'tag:0')).toEqual([true, true]);
  });

  it('trims the log without letting a purge lapse', async () => {
    const { redis, near, far, whileCutOff } = await twoNodes();
    const before = far.purges.mark;
    let recent;
    await whileCutOff(async () => {
      await near.purges.purge(['first']);
      for (let round = 0; round < 6; round++) {
        recent = near.purges.mark;
        await near.purges.purge(tags(9000, `round${round}`));
      }
    });
    expect(await redis.command('zcard', LOG)).toBe(50_000);
    expect(await redis.command('zscore', LOG, 'first')).toBeNull();
    expect(purged(far, before, 'first')).toEqual([true, true]);
    expect(purged(near, recent, 'other')).toEqual([false, false]);
  });

  it('purges everything when Redis restarts empty, even if positions had run ahead of the clock', async () => {
    const { redis, near, far, whileCutOff } = await twoNodes();
    let before;
    await redis.command('zadd', LOG, Date.now() + 600_000, 'ahead');
    await until(() => far.purges.mark.shared > Date.now());
    await near.close();
    await whileCutOff(async () => {
      before = far.purges.mark;
      await redis.stop();
      await redis.start();
      await openNode(redis.url);
    });
    expect(purged(far, before, 'any')).toEqual([true, true]);
  });

  it('purges everything when a purge that it saw is missing from the log', async () => {
    const { redis, near, far, whileCutOff } = await twoNodes();
    const before = near.purges.mark;
    await near.close();
    await far.purges.purge(['lost']);
    let other;
    await whileCutOff(async () => {
      await redis.command('zrem', LOG, 'lost');
      other = await openNode(redis.url);
      await other.purges.purge(['later']);
      expect(other.purges.purgedSince('shared', before.shared, ['lost'])).toBe(false);
    });
    await until(() => other.purges.purgedSince('shared', before.shared, ['lost']));
  });

  it('purges nothing when a node joins', async () => {
    const { redis, near } = await twoNodes();
    await near.purges.purge(['a']);
    const joined = await openNode(redis.url);
    expect(joined.purges.mark.shared).toBe(near.purges.mark.shared);
  });
});
