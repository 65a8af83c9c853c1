import { describe, expect, test, vi } from 'vitest';
import { forThisTest } from '../../support/fixture.ts';
import { sendJson, startUpstream, until } from '../../support/http.ts';
import { hasRedis, startRedis } from '../../support/redis.ts';
import { entriesIn, startNode } from './support.ts';

const ROUTES = `
upstreams: { api: { url: "\${ORIGIN}" } }
routes:
  list: { path: /list, timeout: 25s, cache: { ttl: 1h, tags: [list] }, proxy: { upstream: api } }`;

/** An upstream that answers its nth call with n, once the test says so. */
async function heldUpstream(headers) {
  const held = [];
  const origin = await forThisTest(startUpstream((_, res) => void held.push(res)));
  return {
    ...origin,
    called: (count) => until(() => held.length >= count),
    answer: (number) => sendJson(held[number - 1], number, 200, headers),
  };
}

const waiting = (node, count) => until(() => node.gateway.inFlight === count);

test('those who came before a purge take the fetch that it overtook, and those after it share a new one', async () => {
  const origin = await heldUpstream();
  const node = await startNode(ROUTES, origin);
  const early = [node.read('/list'), node.read('/list')];
  await Promise.all([origin.called(1), waiting(node, 2)]);
  await node.gateway.purge({ tag: 'list' });
  const late = [node.read('/list'), node.read('/list')];
  await Promise.all([origin.called(2), waiting(node, 4)]);
  origin.answer(1);
  expect(await Promise.all(early)).toEqual([1, 1]);
  origin.answer(2);
  expect([...(await Promise.all(late)), await node.read('/list')]).toEqual([2, 2, 2]);
  expect(origin.hits()).toBe(2);
});

test('a purge of something else does not keep a caller from the fetch under way', async () => {
  const origin = await heldUpstream();
  const node = await startNode(ROUTES, origin);
  const first = node.read('/list');
  await origin.called(1);
  await node.gateway.purge({ tag: 'other' });
  const second = node.read('/list');
  await waiting(node, 2);
  await node.gateway.purge({ tag: 'list' });
  origin.answer(1);
  expect([await first, await second]).toEqual([1, 1]);
});

describe.skipIf(!hasRedis)('on two nodes', () => {
  async function cluster() {
    const [origin, redis] = [await heldUpstream(), await forThisTest(startRedis())];
    const nodes = [await startNode(ROUTES, origin, redis), await startNode(ROUTES, origin, redis)];
    const early = nodes[0].read('/list');
    await origin.called(1);
    return { origin, redis, nodes, early };
  }

  test.each([0, 1])('a read on node %d does not wait for the lease of an overtaken fetch', async (index) => {
    const { origin, redis, nodes, early } = await cluster();
    await nodes[1].gateway.purge({ tag: 'list' });
    const late = nodes[index].read('/list');
    await origin.called(2);
    origin.answer(2);
    expect(await late).toBe(2);
    await until(() => entriesIn(redis));
    expect([await nodes[0].read('/list'), await nodes[1].read('/list')]).toEqual([2, 2]);
    origin.answer(1);
    expect([await early, await nodes[0].read('/list'), await nodes[1].read('/list')]).toEqual([1, 2, 2]);
  });

  test('an idle node does not replace a newer entry in Redis with its overtaken one', async () => {
    const { origin, redis, nodes, early } = await cluster();
    await nodes[1].gateway.purge({ tag: 'list' });
    const late = nodes[1].read('/list');
    await origin.called(2);
    origin.answer(2);
    await late;
    await until(() => entriesIn(redis));
    const writes = vi.spyOn(nodes[0].gateway.version.services.store.cache, 'set');
    origin.answer(1);
    expect(await early).toBe(1);
    await Promise.all(writes.mock.results.map(({ value }) => value));
    const [name] = await redis.command('keys', '*:entry:*');
    expect(await redis.command('getrange', name, -1, -1)).toBe('2');
  });

  test('a node that waits for the lease stops when a purge overtakes its holder', async () => {
    const { origin, nodes, early } = await cluster();
    const waiter = nodes[1].read('/list');
    await waiting(nodes[1], 1);
    await nodes[0].gateway.purge({ tag: 'list' });
    await origin.called(2);
    origin.answer(2);
    expect(await waiter).toBe(2);
    origin.answer(1);
    await early;
  });
});
