import { getHeapStatistics } from 'node:v8';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BufferPool, BufferShare } from '../../gateway/core/buffers.ts';
import { heapSizeOf, WORST_GROWTH } from '../../gateway/core/heap-size.ts';
import { createMemoryPools, HeldMemory } from '../../gateway/core/held-memory.ts';

test('a pool stays within its limit, and is empty once every share is released', () => {
  const LIMIT = 100;
  const things = [30, 45, 60].map((bytes) => ({ bytes }));
  const actions = {
    take: (share, amount) => share.take(amount),
    giveBack: (share, amount) => share.giveBack(amount),
    takeShared: (share, amount) => share.takeShared(things[amount % 3], things[amount % 3].bytes),
    release: (share) => share.release(),
  };
  const action = fc.tuple(fc.constantFrom(...Object.keys(actions)), fc.nat(3), fc.nat(70));
  fc.assert(
    fc.property(fc.array(action, { maxLength: 40, size: 'max' }), (history) => {
      const pool = new BufferPool('Full.');
      const shares = Array.from({ length: 4 }, () => new BufferShare(pool, LIMIT));
      for (const [name, index, amount] of history) {
        actions[name](shares[index], amount);
        expect(pool.used >= 0 && pool.used <= LIMIT).toBe(true);
      }
      for (const share of shares) share.release();
      expect([pool.used, pool.shared.size]).toEqual([0, 0]);
    }),
  );
});

test('nothing more is parsed once values take a third of the heap', () => {
  const pools = createMemoryPools();
  const text = JSON.stringify(Array(1000).fill({}));
  const parse = () => new HeldMemory(pools, 1).parse(text.length, () => JSON.parse(text));
  const room = 1.1 * heapSizeOf(JSON.parse(text));
  pools.parsed.used = getHeapStatistics().heap_size_limit / 3 - room;
  expect(parse()).toHaveLength(1000);
  expect(parse).toThrow(expect.objectContaining({ code: 'overloaded' }));
});

test('no JSON is estimated above the worst case', () => {
  const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth);
  const texts = fc.oneof(fc.json(), fc.integer({ min: 1, max: 64 }).map(nested));
  fc.assert(fc.property(texts, (text) => heapSizeOf(JSON.parse(text)) <= text.length * WORST_GROWTH));
});
