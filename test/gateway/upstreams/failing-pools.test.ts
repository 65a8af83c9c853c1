import { describe, expect, onTestFinished, test } from 'vitest';
import { forThisTest, scenario, tally, times } from '../../support/fixture.ts';
import { barrier, open, sendJson, startUpstream, until } from '../../support/http.ts';
import { pool } from './pool.ts';

const unavailable = (_, res) => sendJson(res, {}, 503);
const reset = (req) => req.socket.destroy();
const callsTo = (targets) => targets.reduce((sum, target) => sum + target.hits('/v2'), 0);
const breakerOf = async (gateway, name) => (await gateway.admin('stats')).json.upstreams[name].breaker;

/** Moves on the clock by which ejections end, for the rest of the test. */
function skipTime(duration) {
  const previous = performance.now;
  performance.now = () => previous.call(performance) + duration;
  onTestFinished(() => {
    performance.now = previous;
  });
}

describe('the breaker', () => {
  test('stays closed when one target fails a burst, and that target is ejected', async () => {
    const { targets, call, states, gateway } = await pool('breaker: { failures: 3, cooldown: 1h }');
    const [failures, successes] = [barrier(), barrier()];
    for (const target of targets) target.answer = (_, res) => successes.opened.then(() => sendJson(res, {}));
    targets[0].answer = (req, res) => failures.opened.then(() => unavailable(req, res));
    const burst = times(30, () => call());
    await until(() => callsTo(targets) === 30);
    failures.open();
    await until(async () => (await gateway.admin('stats')).json.upstreams.shop.active === 20);
    expect([await breakerOf(gateway, 'shop'), await states()]).toEqual(['closed', [false, true, true]]);
    successes.open();
    expect(tally(await burst)).toEqual({ 200: 20, 503: 10 });
  });

  test('opens when every target fails', async () => {
    const { targets, oneByOne } = await pool('breaker: { failures: 2, cooldown: 1h }');
    for (const target of targets) target.answer = unavailable;
    const replies = await oneByOne(5);
    expect([replies.at(-1).json.code, callsTo(targets)]).toEqual(['circuit_open', 3]);
  });

  test.each([
    [529, 'open'],
    [522, 'open'],
    [501, 'closed'],
  ])('after a %i is %s', async (status, state) => {
    const { get, gateway } = await scenario(
      'upstreams: { a: { url: "${ORIGIN}", breaker: { failures: 1, cooldown: 1h } } }\nroutes: { a: { path: /a, proxy: { upstream: a } } }',
      (_, res) => sendJson(res, {}, status),
    );
    expect([(await get('/a')).status, await breakerOf(gateway, 'a')]).toEqual([status, state]);
  });

  test("does not count a timeout that the gateway's own stall caused", async () => {
    const { targets, call, states, gateway } = await pool('breaker: { failures: 1 }', 'timeout: 2s,');
    const arrived = [];
    for (const target of targets) target.answer = (_, res) => arrived.push(res);
    const replies = times(3, () => call());
    await until(() => arrived.length === 3);
    // The gateway runs on this thread, so this blocks it as a slow expression would.
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2100);
    expect(tally(await replies)).toEqual({ 504: 3 });
    expect([await breakerOf(gateway, 'shop'), await states()]).toEqual(['closed', [true, true, true]]);
  });
});

describe('further attempts', () => {
  test('a retry goes to another target, although the one that failed is the least busy', async () => {
    const { targets, call } = await pool('retries: 1');
    const held = barrier();
    const answer = (req, res) =>
      (req.url === '/v2/held' ? held.opened : Promise.resolve()).then(() => sendJson(res, {}));
    targets[1].answer = answer;
    targets[2].answer = answer;
    await call();
    const busy = times(2, () => call('held'));
    await until(() => targets[1].hits() + targets[2].hits() === 2);
    targets[0].answer = unavailable;
    expect([(await call('b')).status, targets[0].hits('/v2/b')]).toEqual([200, 1]);
    held.open();
    await busy;
  });

  test.each([
    [1, 200, 2],
    [3, 503, 3],
  ])(
    'when %i of three targets answer 503 with a long Retry-After, the caller gets %i',
    async (count, status, calls) => {
      const { targets, call } = await pool('retries: 5');
      for (const target of targets.slice(0, count))
        target.answer = (_, res) => sendJson(res, {}, 503, { 'retry-after': '600' });
      expect([(await call()).status, callsTo(targets)]).toEqual([status, calls]);
    },
  );

  test('every failover is taken from the budget', async () => {
    const { targets, oneByOne } = await pool('budget: 5/1h');
    for (const target of targets) target.answer = reset;
    const replies = await oneByOne(8);
    expect([callsTo(targets), replies.at(-1).json.code]).toEqual([5, 'budget_exhausted']);
  });

  test.each([
    ['answers 503', unavailable],
    ['resets the connection', reset],
  ])('add a bounded share to the load when every target %s', async (_, fail) => {
    const { targets, call } = await pool('retries: 3');
    for (const target of targets) target.answer = fail;
    // After this the gateway knows of no working target, to which a repeat would always be allowed.
    await call();
    const before = callsTo(targets);
    const allArrived = barrier();
    for (const target of targets) target.answer = (req, res) => allArrived.opened.then(() => fail(req, res));
    const replies = times(100, () => call());
    await until(() => callsTo(targets) === before + 100);
    allArrived.open();
    await replies;
    // A fifth, ten more, and the attempts of the last request, which is alone.
    expect(callsTo(targets) - before).toBeGreaterThan(100);
    expect(callsTo(targets) - before).toBeLessThanOrEqual(150);
  });
});

describe('ejection', () => {
  /** Ejects the first target, which then answers as `answer` does. */
  async function ejectFirst({ targets, call, states }, answer) {
    targets[0].answer = unavailable;
    await until(async () => (await call()) && !(await states())[0]);
    targets[0].answer = answer;
  }

  test('the other two share the load of a target that is down', async () => {
    const { targets, oneByOne } = await pool();
    await targets[0].close();
    await oneByOne(60);
    expect([targets[1].hits(), targets[2].hits()]).toEqual([30, 30]);
  });

  test.each([
    ['the target', (_, res) => res.destroy(), false],
    ['the caller', (req) => req.destroy(), true],
  ])('after three replies that %s broke off', async (_, breakOff, staysUp) => {
    const { targets, gateway, states } = await pool();
    let begun;
    targets[0].answer = (_, res) => {
      begun = res;
      res.write('{');
    };
    while (targets[0].hits() < 3) {
      begun = undefined;
      const { req, response } = open(gateway.url, '/api/shop/a');
      req.end();
      (await response).on('error', () => {}).resume();
      if (begun) breakOff(req, begun);
      await until(() => gateway.gateway.inFlight === 0);
    }
    expect(await states()).toEqual([staysUp, true, true]);
  });

  test('a recovering target gets one trial call, and its share once that has worked', async () => {
    const scene = await pool();
    const { targets, call, states, oneByOne } = scene;
    const held = barrier();
    const hold = (_, res) => held.opened.then(() => sendJson(res, {}));
    await ejectFirst(scene, hold);
    for (const target of targets) target.answer = hold;
    skipTime(2000);
    const burst = times(12, () => call('burst'));
    await until(() => targets.reduce((sum, target) => sum + target.hits('/v2/burst'), 0) === 12);
    expect([targets[0].hits('/v2/burst'), (await states())[0]]).toEqual([1, false]);
    held.open();
    await burst;
    for (const target of targets) target.answer = undefined;
    expect((await oneByOne(6)).map(({ json }) => json.index).sort()).toEqual([0, 0, 1, 1, 2, 2]);
  });

  test('a target returns, and takes its turns, while it holds an event stream', async () => {
    const scene = await pool();
    const { targets, gateway, oneByOne } = scene;
    targets[0].answer = (_, res) =>
      res.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: 1\n\n');
    const stream = open(gateway.url, '/api/shop/events', { headers: { accept: 'text/event-stream' } });
    stream.req.end();
    (await stream.response).on('error', () => {});
    await ejectFirst(scene, undefined);
    skipTime(2000);
    expect((await oneByOne(6)).map(({ json }) => json.index).sort()).toEqual([0, 0, 1, 1, 2, 2]);
    stream.req.destroy();
  });

  test('ends early when the targets that are left are few and busy', async () => {
    const { targets, call, states } = await pool();
    targets[0].answer = unavailable;
    targets[1].answer = unavailable;
    await until(async () => (await call()) && String(await states()) === 'false,false,true');
    const held = barrier();
    targets[0].answer = undefined;
    targets[1].answer = undefined;
    targets[2].answer = (_, res) => held.opened.then(() => sendJson(res, {}));
    const before = callsTo(targets);
    const first = call();
    await until(() => callsTo(targets) > before);
    targets[2].answer = undefined;
    await call();
    await call();
    held.open();
    await first;
    expect((await states()).slice(0, 2)).toContain(true);
  });
});

describe('health probes', () => {
  async function probed(interval, status) {
    const other = await forThisTest(startUpstream((_, res) => sendJson(res, 'other')));
    return scenario(
      `upstreams: { a: { url: ["\${ORIGIN}", "${other.url}"], health: { path: /healthz, interval: ${interval} } } }
routes: { a: { path: /a, proxy: { upstream: a, path: /a } } }`,
      (_, res) => sendJson(res, 'origin', status),
    );
  }

  test('begin at once', async () => {
    const { get, gateway, origin } = await probed('1h', 500);
    await until(async () => !(await gateway.admin('stats')).json.upstreams.a.targets[0].up);
    expect([tally(await times(4, () => get('/a'))), origin.hits('/a')]).toEqual([{ 200: 4 }, 0]);
  });

  test('stop with the gateway', async () => {
    const [closing, running] = [await probed('20ms', 200), await probed('20ms', 200)];
    await until(() => closing.origin.hits() > 1);
    await closing.gateway.shutDown({ grace: 0 });
    const [atClose, start] = [closing.origin.hits(), running.origin.hits()];
    // The gateway that still runs measures the time, however slow the machine is.
    await until(() => running.origin.hits() >= start + 10);
    // One probe may have been on its way.
    expect(closing.origin.hits()).toBeLessThanOrEqual(atClose + 1);
  });
});
