import { afterEach, expect, test, vi } from 'vitest';
import { ABANDONED, Deadline } from '../../gateway/core/deadline.ts';
import { Refetcher } from '../../gateway/core/refetcher.ts';
import { SharedWork } from '../../gateway/core/shared-work.ts';
import { WeightedQueue } from '../../gateway/core/weighted-queue.ts';

const HOUR = 3_600_000;
const turn = () => new Promise(setImmediate);
afterEach(() => vi.restoreAllMocks());

test('callers share a fetch, and its outcome for a pause that grows with each failure', async () => {
  let now = 0;
  vi.spyOn(performance, 'now').mockImplementation(() => now);
  const fetch = vi.fn().mockRejectedValueOnce('down').mockRejectedValueOnce('down').mockResolvedValue('up');
  const fetcher = new Refetcher(fetch, { afterSuccess: 100, afterFailure: (failures) => failures * 10 });
  const askAt = async (time) => {
    now = time;
    const [outcome] = await Promise.allSettled([fetcher.fetchIfDue(), fetcher.fetchIfDue()]);
    return [outcome.value ?? outcome.reason, fetch.mock.calls.length];
  };
  expect(await askAt(0)).toEqual(['down', 1]);
  expect(await askAt(9)).toEqual(['down', 1]);
  expect(await askAt(10)).toEqual(['down', 2]);
  expect(await askAt(29)).toEqual(['down', 2]);
  expect(await askAt(30)).toEqual(['up', 3]);
  expect(await askAt(129)).toEqual(['up', 3]);
  await fetcher.fetchNow();
  expect([fetch.mock.calls.length, fetcher.failures]).toEqual([4, 0]);
});

test('shared work stops when the last of its users leaves with a reason', () => {
  const work = new SharedWork(HOUR, undefined);
  work.join();
  work.join();
  work.leave(ABANDONED);
  expect([work.isWanted, work.deadline.reason]).toEqual([true, undefined]);
  work.leave(ABANDONED);
  expect([work.isWanted, work.deadline.reason]).toEqual([false, ABANDONED]);
});

function queueOfTen() {
  const queue = new WeightedQueue();
  const started = [];
  const add = (weight, deadline) =>
    queue.acquire(weight, 10, deadline).then(
      () => started.push(weight),
      () => {},
    );
  return { queue, started, add };
}

test('jobs start in order as their weights fit, and one that is too heavy runs alone', async () => {
  const { queue, started, add } = queueOfTen();
  for (const weight of [6, 4, 20, 1]) add(weight);
  const startedAfter = async (released) => {
    queue.release(released);
    await turn();
    return started;
  };
  expect(await startedAfter(6)).toEqual([6, 4]);
  expect(await startedAfter(4)).toEqual([6, 4, 20]);
  expect(await startedAfter(20)).toEqual([6, 4, 20, 1]);
});

test('a job whose deadline ends makes way for a lighter one behind it', async () => {
  const { queue, started, add } = queueOfTen();
  const deadline = new Deadline(HOUR);
  add(6);
  add(5, deadline);
  add(4);
  expect(queue.length).toBe(2);
  deadline.abort(ABANDONED);
  await turn();
  expect([started, queue.length]).toEqual([[6, 4], 0]);
});
