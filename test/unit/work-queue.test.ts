import { AsyncLocalStorage } from 'node:async_hooks';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { ABANDONED, Deadline } from '../../gateway/core/deadline.ts';
import { GatewayError } from '../../gateway/core/errors.ts';
import { MAX_WAITING_JOBS, RouteWork } from '../../gateway/core/route-work.ts';
import { WorkQueue } from '../../gateway/core/work-queue.ts';

// Only jobs move the clock, so nothing here depends on the machine's speed.
const TIMEOUT = 600_000;
const SECOND = 1000;
let now = 0;
let queue;

beforeEach(() => {
  now = 0;
  performance.now = () => now;
  queue = new WorkQueue();
});
afterEach(() => delete performance.now);

const newRoute = () => new RouteWork(queue, TIMEOUT);
const newCall = (writes = 0) => ({ deadline: new Deadline(TIMEOUT), effects: { possible: writes } });
const turn = () => new Promise(setImmediate);
const repeat = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const taking = (duration, then) => () => {
  now += duration;
  return then?.();
};
const useUpSlice = () => queue.runNow(taking(5));

/** `done`, or the code of the refusal. */
async function outcomeOf(work) {
  try {
    await work();
    return 'done';
  } catch (error) {
    return error.code ?? error.message;
  }
}

test('small jobs on an idle node run at once, without a promise', () => {
  const route = newRoute();
  expect(
    repeat(10, (index) =>
      route.run(
        newCall(),
        taking(0.1, () => index),
      ),
    ),
  ).toEqual(repeat(10, (index) => index));
});

test('the event loop turns many times between two long jobs', async () => {
  const route = newRoute();
  let turns = 0;
  const turnsSeen = [];
  const jobs = repeat(3, () =>
    route.run(
      newCall(),
      taking(20, () => turnsSeen.push(turns)),
    ),
  );
  for (; turnsSeen.length < 3; turns++) await turn();
  await Promise.all(jobs);
  expect(turnsSeen[1] - turnsSeen[0]).toBeGreaterThan(20);
  expect(turnsSeen[2] - turnsSeen[1]).toBeGreaterThan(20);
});

test('a light job skips the queue, except for a second after one has proved slow', async () => {
  const route = newRoute();
  const waits = async (duration) => {
    useUpSlice();
    const result = route.runLight(newCall(), taking(duration));
    await result;
    return result instanceof Promise;
  };
  expect([await waits(0.5), await waits(1), await waits(0), await waits(0)]).toEqual([
    false,
    false,
    true,
    true,
  ]);
  now += SECOND;
  expect(await waits(0)).toBe(false);
});

test('a job that throws fails alone', async () => {
  const route = newRoute();
  useUpSlice();
  const broken = () => route.run(newCall(), () => JSON.parse('null').field.toString());
  const [first, second] = await Promise.all([
    outcomeOf(broken),
    outcomeOf(() => route.run(newCall(), taking(1))),
  ]);
  expect([first, second]).toEqual([expect.stringContaining('null'), 'done']);
});

test("a job runs in its own request's async context", async () => {
  const [route, storage] = [newRoute(), new AsyncLocalStorage()];
  storage.run('the one who woke the queue', useUpSlice);
  const jobs = ['a', 'b'].map((name) =>
    storage.run(name, () => route.run(newCall(), () => storage.getStore())),
  );
  expect(await Promise.all(jobs)).toEqual(['a', 'b']);
});

test('a caller who leaves leaves the queue', async () => {
  const [route, call, job] = [newRoute(), newCall(), vi.fn()];
  useUpSlice();
  const left = outcomeOf(() => route.run(call, job));
  call.deadline.abort(ABANDONED);
  await route.run(newCall(), taking(1));
  expect([await left, job.mock.calls.length]).toEqual(['client_closed', 0]);
});

test('a light route gets ahead of a backlog on a heavy one, and neither starves', async () => {
  const [heavy, light] = [newRoute(), newRoute()];
  const order = [];
  const heavyJobs = repeat(6, () =>
    heavy.run(
      newCall(),
      taking(50, () => order.push('heavy')),
    ),
  );
  const lightJobs = repeat(100, () =>
    light.run(
      newCall(),
      taking(1, () => order.push('light')),
    ),
  );
  await Promise.all([...heavyJobs, ...lightJobs]);
  const heavyBeforeLastLight = order.slice(0, order.lastIndexOf('light')).filter((name) => name === 'heavy');
  expect(heavyBeforeLastLight.length).toBe(3);
});

test("an older request's next job goes before those of newer requests", async () => {
  const [route, older] = [newRoute(), newCall()];
  const order = [];
  useUpSlice();
  await Promise.all([
    route.run(newCall(), () => order.push('newer')),
    route.run(older, () => order.push('older')),
  ]);
  expect(order).toEqual(['older', 'newer']);
});

test('jobs that cannot start in time are refused before their time is up', async () => {
  const route = newRoute();
  const ends = await Promise.all(
    repeat(20, async () => [await outcomeOf(() => route.run(newCall(), taking(TIMEOUT / 10))), now]),
  );
  expect(ends.map(([outcome]) => outcome)).toEqual([
    ...repeat(9, () => 'done'),
    ...repeat(11, () => 'overloaded'),
  ]);
  expect(Math.max(...ends.map(([, at]) => at))).toBeLessThan(TIMEOUT);
});

test('behind a long backlog a request is refused before it starts, and afterwards it is not', async () => {
  const [route, begin] = [newRoute(), vi.fn(async () => {})];
  const backlog = repeat(100, () => route.run(newCall(), taking(TIMEOUT / 150)));
  await backlog[3];
  expect(await outcomeOf(() => route.start(newCall().deadline, begin))).toBe('overloaded');
  expect(begin).not.toHaveBeenCalled();
  await Promise.all(backlog);
  expect(await outcomeOf(() => route.start(newCall().deadline, begin))).toBe('done');
});

test('a flood of small requests is shed, though no one of them is slow', async () => {
  const route = newRoute();
  // Its timer would run by the real clock.
  const deadline = () => Object.assign(new Deadline(SECOND), { onAbort: () => () => {} });
  const outcomes = [];
  let refusedAtOnce = 0;
  const request = async () => {
    const sentAt = now;
    const outcome = await outcomeOf(() => route.start(deadline(), async () => taking(0.2)()));
    if (outcome === 'overloaded' && now === sentAt) refusedAtOnce++;
    return outcome;
  };
  for (let wave = 0; wave < 60; wave++) {
    outcomes.push(...repeat(100, request));
    await turn();
  }
  const served = (await Promise.all(outcomes)).filter((outcome) => outcome === 'done').length;
  expect(refusedAtOnce).toBeGreaterThan(1000);
  expect(served + refusedAtOnce).toBe(6000);
});

test('one freak slow job has nobody refused after it', async () => {
  const route = newRoute();
  useUpSlice();
  const freak = route.run(newCall(), taking(TIMEOUT / 4));
  const behind = repeat(20, () => outcomeOf(() => route.run(newCall(), taking(1))));
  await freak;
  const later = repeat(20, () => outcomeOf(() => route.start(newCall().deadline, async () => {})));
  expect(new Set(await Promise.all([...behind, ...later]))).toEqual(new Set(['done']));
});

test("a long wait behind another route's job does not make a light route look slow", async () => {
  const [heavy, light] = [newRoute(), newRoute()];
  useUpSlice();
  const long = heavy.run(newCall(), taking(TIMEOUT / 4));
  const behind = repeat(50, () => light.run(newCall(), taking(2)));
  await behind[2];
  expect(await outcomeOf(() => light.start(newCall().deadline, async () => {}))).toBe('done');
  await Promise.all([long, ...behind]);
});

test('a request that has written is not refused by a forecast, and goes first', async () => {
  const route = newRoute();
  const backlog = repeat(100, () => outcomeOf(() => route.run(newCall(), taking(TIMEOUT / 20))));
  await backlog[3];
  const queuedAt = now;
  expect(await outcomeOf(() => route.run(newCall(), taking(1)))).toBe('overloaded');
  expect(await route.run(newCall(1), () => now)).toBe(queuedAt);
  await Promise.all(backlog);
});

test('the queue of a route is bounded', async () => {
  const [route, call] = [newRoute(), newCall()];
  useUpSlice();
  const outcomes = await Promise.all(
    repeat(MAX_WAITING_JOBS + 1, () => outcomeOf(() => route.run(call, () => {}))),
  );
  expect(outcomes.filter((outcome) => outcome !== 'done')).toEqual(['overloaded']);
});

test('a timeout is a 503 only while the queue holds the route up', async () => {
  const route = newRoute();
  const timedOut = route.withOverloadErrors(() =>
    Promise.reject(new GatewayError('upstream_timeout', 'Late.')),
  );
  expect(await outcomeOf(timedOut)).toBe('upstream_timeout');
  await Promise.all(repeat(3, () => route.run(newCall(), taking(TIMEOUT / 5))));
  expect(await outcomeOf(timedOut)).toBe('overloaded');
  now += TIMEOUT;
  expect(await outcomeOf(timedOut)).toBe('upstream_timeout');
});

test('a request whose time runs out in the queue gets 503', async () => {
  const [route, call] = [newRoute(), newCall()];
  useUpSlice();
  const outcome = outcomeOf(() => route.run(call, () => {}));
  call.deadline.abort(new GatewayError('upstream_timeout', 'Late.'));
  expect(await outcome).toBe('overloaded');
});
