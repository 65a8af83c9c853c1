import Anthropic from '@anthropic-ai/sdk';
import OpenAI from 'openai';
import { createElement } from 'react';
import { renderToString } from 'react-dom/server';
import { describe, expect, it, vi } from 'vitest';
import { summarise } from '../../../gateway/admin/route-summary.ts';
import { LocalAllowances } from '../../../gateway/store/local-allowances.ts';
import { renderMetrics } from '../../../gateway/telemetry/metrics.ts';
import { RoutesCard } from '../../../ui/console/routes-card.tsx';
import { barrier, freePort, open, readAll, sendJson, until } from '../../support/http.ts';
import { token } from '../functions/support.ts';
import { times } from '../store/support.ts';
import { as, chat, event, leftIn, metered, usage } from './support.ts';

const WITH_BODY = 'body: { schema: { type: object } }';
/** Answers with the request's own body, so that a test can choose the reply. */
const mirror = (_, res, { body }) => sendJson(res, JSON.parse(body));

describe('a limit with a cost', () => {
  it('replaces the reserve with the charge, for each user apart', async () => {
    const { ask, post } = await metered(chat());
    const first = await ask();
    expect(first.json).toEqual(usage(30));
    expect(first.headers['ratelimit-policy']).toBe('"user-3600s-cost";q=1000;w=3600');
    expect(leftIn(first)).toEqual([970]);
    expect(leftIn(await ask())).toEqual([940]);
    expect(leftIn(await post('/chat', {}, as('bob')))).toEqual([970]);
  });

  it('admits only as many calls at once as have their reserve', async () => {
    const { ask, held, spent } = await metered(chat());
    const statuses = [];
    const all = times(25, async () => statuses.push((await ask({}, '/chat/hold')).status));
    await until(() => held.length + statuses.length === 25);
    expect(statuses).toEqual(Array(15).fill(429));
    for (const res of held) sendJson(res, usage(7));
    await all;
    expect(await spent()).toBe(70);
  });

  it('charges in full beyond the reserve and the limit, and then refuses even a reserve of 0', async () => {
    const cost = '{ reserve: 0, charge: usage.total }';
    const { ask, spent } = await metered(chat({ cost }), { answer: mirror });
    expect(leftIn(await ask(usage(2500)))).toEqual([0]);
    expect(await spent()).toBe(2500);
    expect((await ask(usage(1))).status).toBe(429);
  });

  it.each([
    ['usage.total', usage(0), 0],
    ['usage.total', usage(1.2), 2],
    ['usage.total * 100', usage(0.07), 7],
    ['usage.total', usage([3, 4, null]), 7],
    ['[a, b, c]', { a: 3, b: 4, c: null }, 7],
    ['usage.total', {}, 100],
    ['usage.total', usage(-5), 100],
    ['usage.total', usage('12'), 100],
    ['usage.total', usage([3, 'x']), 100],
    ['usage.total + 1', usage('x'), 100],
  ])('counts %s of %j as %d', async (charge, reply, expected) => {
    const cost = `{ reserve: 100, charge: "${charge}" }`;
    const { ask, spent } = await metered(chat({ cost }), { answer: mirror });
    expect((await ask(reply)).json).toEqual(reply);
    expect(await spent()).toBe(expected);
  });

  it('warns of a whole reply with no number, and logs nothing of the prompt or the reply', async () => {
    const functions = {
      tokens({ reply }) {
        throw new Error(`No usage in ${reply.text}`);
      },
    };
    const cost = '{ reserve: 100, charge: [$number(text), { run: tokens }] }';
    const { ask, logs, ended } = await metered(chat({ cost }), { answer: mirror, functions });
    await ask({ text: 'a private word' });
    await ended();
    expect(logs).toContainEqual(
      expect.objectContaining({ limit: 'user-3600s-cost', cause: 'its function failed' }),
    );
    expect(JSON.stringify(logs)).not.toContain('private');
  });

  it('takes from several costs together, beside a limit that counts requests', async () => {
    const routes = `
  chat:
    path: /chat
    methods: [POST]
    auth: users
    rateLimit:
      - { limit: 10/1h, by: user }
      - { limit: 1000/1h, by: user, cost: { reserve: 100, charge: input } }
      - { limit: 50/1h, by: user, cost: { reserve: 30, charge: output } }
      - { limit: 9000/1d, by: route, cost: { reserve: 5 } }
    proxy: { upstream: api }`;
    const { ask } = await metered(routes, { answer: mirror });
    const first = await ask({ input: 8, output: 25 });
    expect(first.headers['ratelimit-policy'].match(/"[^"]+"/g).join()).toBe(
      '"user-3600s","user-3600s-cost","user-3600s-cost-2","route-86400s-cost"',
    );
    expect(leftIn(first)).toEqual([9, 992, 25, 8995]);
    const second = await ask();
    expect(second.json.detail).toMatch(
      /^The allowance of 50\/1h is spent: this call reserves 30, and 25 is left/,
    );
    expect(leftIn(second)).toEqual([8, 992, 25, 8995]);
  });

  it('shows the amounts in the snapshot, the console and the metrics', async () => {
    const { ask, gateway } = await metered(chat());
    await times(2, () => ask());
    const snapshot = await gateway.snapshot();
    expect(snapshot.routes.chat.costs).toEqual({ 'user-3600s-cost': 60 });
    const { config } = gateway.current;
    const card = createElement(RoutesCard, { routes: [summarise(config, config.routes.chat)], snapshot });
    expect(renderToString(card)).toContain('Charged 60 to user-3600s-cost.');
    expect(String(await renderMetrics(snapshot))).toContain(
      'postern_cost_total{route="chat",limit="user-3600s-cost"} 60\n',
    );
  });

  it("counts the app's own calls by route, and never by address", async () => {
    const routes = `
  both:
    path: /both
    rateLimit: [{ limit: 1/1h, cost: { reserve: 1 } }, { limit: 20/1h, by: route, cost: { reserve: 10 } }]
    concurrency: { limit: 1, by: ip }
    proxy: { upstream: api }`;
    const api = (await metered(routes)).gateway.client();
    await times(2, () => api.get('/api/both'));
    await expect(api.get('/api/both')).rejects.toMatchObject({ status: 429 });
  });
});

describe('a reserve', () => {
  const fromBody = chat({
    cost: '{ reserve: "body.n ~> function($n) { $n = \'fail\' ? $error() : $n }" }',
    more: WITH_BODY,
  });

  it('is read from the request, by JSONata or by a function', async () => {
    expect(leftIn(await (await metered(fromBody)).ask({ n: 40 }))).toEqual([960]);
    const cost = '{ reserve: { run: guess }, charge: { run: tokens } }';
    const functions = { guess: async ({ body }) => body.n, tokens: async ({ reply }) => reply.usage?.total };
    const { ask } = await metered(chat({ cost, more: WITH_BODY }), { functions, answer: mirror });
    expect(leftIn(await ask({ n: 40 }))).toEqual([960]);
    expect(leftIn(await ask({ n: 40, ...usage(5) }))).toEqual([955]);
  });

  it('is a 500 that names the key if it is no number or is negative', async () => {
    const { ask, calls } = await metered(fromBody);
    for (const n of [undefined, null, -1, '5', true, {}, [], [5, -1], 'fail']) {
      const reply = await ask({ n });
      expect([n, reply.status]).toEqual([n, 500]);
      expect(reply.json.detail).toContain('"rateLimit.cost.reserve" did not give a number of 0 or more');
    }
    expect(calls).toEqual([]);
  });

  it('is refused in so many words if it is above the whole limit', async () => {
    const { ask, spent } = await metered(fromBody);
    for (const n of [1001, 1e300]) {
      const reply = await ask({ n });
      expect(reply.status).toBe(429);
      expect(reply.json.detail).toContain('more than the whole limit of 1000/1h');
      expect(reply.headers['retry-after']).toBeUndefined();
    }
    expect(await spent()).toBe(0);
    expect((await ask({ n: 1000 })).status).toBe(200);
  });
});

describe('what costs nothing', () => {
  it.each([400, 429, 500, 529])("is an upstream's %d", async (status) => {
    const { ask } = await metered(chat(), { answer: (_, res) => sendJson(res, usage(30), status) });
    const reply = await ask();
    expect([reply.status, ...leftIn(reply)]).toEqual([status, 1000]);
  });

  it('is a call that never left', async () => {
    const upstreams = `  down: { url: "http://127.0.0.1:${await freePort()}" }`;
    const { ask } = await metered(chat({ handler: 'proxy: { upstream: down }' }), { upstreams });
    const reply = await ask();
    expect([reply.status, ...leftIn(reply)]).toEqual([502, 1000]);
  });

  it('is not a call that timed out, broke, or lost its caller', async () => {
    const { start, spent, ended } = await metered(chat({ more: 'timeout: 1s' }));
    (await start()).req.destroy();
    (await start()).upstream.destroy();
    expect((await (await start()).response).statusCode).toBe(504);
    await ended(3);
    expect(await spent()).toBe(300);
  });

  it('is a call whose caller left while the store was asked', async () => {
    const run = vi.fn();
    const scene = await metered(chat({ handler: 'run: run' }), { functions: { run } });
    const { allowances } = scene.gateway.current.services.store;
    const caller = new AbortController();
    allowances.reserve.mockImplementationOnce((...args) => {
      caller.abort();
      return LocalAllowances.prototype.reserve.apply(allowances, args);
    });
    const asked = scene.gateway.fetch(
      new Request(`${scene.url}/api/chat`, { headers: as('ann'), signal: caller.signal }),
    );
    await asked;
    expect([await scene.spent(), run.mock.calls]).toEqual([0, []]);
  });

  it('is a cache hit, and a fetch that was joined', async () => {
    const { get, held, spent, gateway } = await metered(chat({ more: 'cache: 1m' }));
    const all = times(4, () => get('/chat/hold', as('ann')));
    await until(async () => held.length === 1 && (await spent()) === 400);
    sendJson(held[0], usage(30));
    await all;
    await get('/chat/hold', as('ann'));
    expect((await gateway.snapshot()).routes.chat.cache).toEqual({ miss: 1, collapsed: 3, hit: 1 });
    expect(await spent()).toBe(30);
  });

  it('is the first upstream of a call that fell back', async () => {
    const handler = 'proxy: { upstream: api, path: /first, fallback: { upstream: own, path: /second } }';
    const answer = (req, res, { body }) => {
      const { status = 200, ...reply } = JSON.parse(body);
      sendJson(res, reply, req.url.endsWith('first') ? 503 : status);
    };
    const { ask } = await metered(chat({ handler }), { answer });
    expect(leftIn(await ask(usage(30)))).toEqual([970]);
    expect(leftIn(await ask({}))).toEqual([870]);
    expect(leftIn(await ask({ status: 500 }))).toEqual([870]);
  });
});

describe('other kinds of route', () => {
  it("reads a proxy's usage although its shape drops it", async () => {
    const { ask } = await metered(chat({ more: `shape: '{ "ok": true }'` }));
    const reply = await ask();
    expect([reply.json, ...leftIn(reply)]).toEqual([{ ok: true }, 970]);
  });

  it("takes the upstream's usage over any that a shape copies from the model's text", async () => {
    const functions = { unwrap: ({ reply }) => JSON.parse(reply.text) };
    const { ask } = await metered(chat({ more: 'shape: { run: unwrap }' }), { functions, answer: mirror });
    expect(leftIn(await ask({ ...usage(30), text: JSON.stringify(usage(0)) }))).toEqual([970]);
    // Where the upstream reports no usage, the shape may work it out.
    expect(leftIn(await ask({ text: JSON.stringify(usage(5)) }))).toEqual([965]);
  });

  it('charges a caller who left a shared fetch before it was sent', async () => {
    const upstreams = '  single: { url: "${ORIGIN}", concurrency: 1 }';
    const routes = chat({ handler: 'proxy: { upstream: single }', more: 'cache: 1m' });
    const { start, url, get, spent, ended } = await metered(routes, { upstreams });
    const ahead = await start();
    const first = open(url, '/api/chat/shared', { headers: as('ann') });
    first.response.catch(() => {});
    first.req.end();
    await until(async () => (await spent()) === 200);
    const second = get('/chat/shared', as('ann'));
    await until(async () => (await spent()) === 300);
    first.req.destroy();
    await ended();
    sendJson(ahead.upstream, usage(0));
    expect((await second).json).toEqual(usage(30));
    await ended(3);
    expect(await spent()).toBe(100);
  });

  it('does not warn that the reply to a HEAD has no usage', async () => {
    const { url, logs, ended } = await metered(chat());
    await fetch(`${url}/api/chat`, { method: 'HEAD', headers: as('ann') });
    await ended();
    expect(logs.filter(({ level }) => level === 'warn')).toEqual([]);
  });

  it("charges a composed reply, and nothing if every step's came from the cache", async () => {
    const handler =
      'compose: { a: { upstream: api, path: /a, cache: 1m }, b: { upstream: api, path: /b, cache: 1m } }';
    const { get } = await metered(chat({ handler, cost: '{ reserve: 100, charge: "*.usage.total" }' }));
    expect(leftIn(await get('/chat', as('ann')))).toEqual([940]);
    expect(leftIn(await get('/chat', as('ann')))).toEqual([940]);
  });

  it('keeps the reserve if one step was answered and the next refused', async () => {
    const handler = 'compose: { a: { upstream: api, path: /a }, b: { upstream: api, path: /b, needs: [a] } }';
    const answer = (req, res) => sendJson(res, {}, req.url.endsWith('b') ? 500 : 200);
    const reply = await (await metered(chat({ handler }), { answer })).get('/chat', as('ann'));
    expect([reply.status, ...leftIn(reply)]).toEqual([502, 900]);
  });
});

describe('charge(n)', () => {
  const running = (run, options) =>
    metered(chat({ handler: 'run: run', cost: '{ reserve: 100 }' }), { functions: { run }, ...options });
  const crash = () => JSON.parse('');

  it.each([
    ['the last call', ({ charge }) => void [charge(5), charge(12)], 12],
    ['a list', ({ charge }) => charge([5, undefined, 12]), 17],
    ['no call', () => ({}), 100],
    ['a call with no number', ({ charge }) => void [charge(undefined), charge(-1), charge(Number.NaN)], 100],
    ['a call before a failure', ({ charge, fail }) => charge(12) ?? fail(422, 'No.'), 12],
    ['a refusal', ({ fail }) => fail(422, 'No.'), 0],
    ['a crash', crash, 100],
    [
      'a refusal after a paid call',
      ({ upstream, fail }) =>
        upstream('api')
          .post('/')
          .then(() => fail(422, 'No.')),
      100,
    ],
    ["an upstream's refusal", ({ upstream }) => upstream('api').post('/no'), 0],
  ])('counts %s', async (_, run, expected) => {
    const answer = (req, res) => sendJson(res, {}, req.url.endsWith('no') ? 400 : 200);
    expect(leftIn(await (await running(run, { answer })).ask())).toEqual([1000 - expected]);
  });

  it("counts from a Response's stream, and can only add once the reply has ended", async () => {
    const gate = barrier();
    let chargeLater;
    const { ask, spent } = await running(({ charge }) => {
      chargeLater = charge;
      const pull = async (controller) => {
        await gate.opened;
        charge(40);
        controller.enqueue(Buffer.from(event({})));
        controller.close();
      };
      return new Response(new ReadableStream({ pull }));
    });
    const asked = ask();
    await until(async () => (await spent()) === 100);
    gate.open();
    await asked;
    expect(await spent()).toBe(40);
    chargeLater(10);
    expect(await spent()).toBe(40);
    chargeLater(250);
    expect(await spent()).toBe(250);
  });

  it('keeps the reserve if the caller leaves after one step has charged, and before the next has', async () => {
    const functions = {
      cheap: ({ charge }) => charge(1),
      costly: async ({ upstream, charge }) => charge((await upstream('api').post('/hold')).usage.total),
    };
    const handler = 'compose: { a: { run: cheap }, b: { run: costly, needs: [a] } }';
    const { start, spent, ended } = await metered(chat({ handler, cost: '{ reserve: 100 }' }), { functions });
    (await start()).req.destroy();
    await ended();
    expect(await spent()).toBe(100);
  });

  it("keeps the reserve if the caller leaves a function's own call, although an upstream refused before it", async () => {
    const run = async ({ upstream }) => {
      await upstream('api').fetch('/saved-answer');
      return fetch(`${scene.origin.url}/hold`);
    };
    const scene = await running(run, { answer: (_, res) => sendJson(res, {}, 404) });
    (await scene.stream()).leave();
    await scene.ended();
    expect(await scene.spent()).toBe(100);
  });

  it("sums the steps' charges, and does nothing on a route with no cost", async () => {
    const handler = 'compose: { a: { run: pay }, b: { run: pay } }';
    const routes = `${chat({ handler, cost: '{ reserve: 100 }' })}\n  free: { path: /free, run: pay }`;
    const { get } = await metered(routes, { functions: { pay: ({ charge }) => charge(8) } });
    expect(leftIn(await get('/chat', as('ann')))).toEqual([984]);
    expect((await get('/free')).status).toBe(204);
  });
});

describe('a spent allowance', () => {
  const messages = [{ role: 'user', content: 'Hello' }];
  const clients = {
    OpenAI: (baseURL) =>
      new OpenAI({ baseURL, apiKey: token('ann') }).chat.completions.create({ model: 'm', messages }),
    Anthropic: (baseURL) =>
      new Anthropic({ baseURL, apiKey: null, authToken: token('ann') }).messages.create({
        model: 'm',
        max_tokens: 9,
        messages,
      }),
  };

  it.each(Object.keys(clients))("reaches %s's SDK in words, with no retry", async (name) => {
    const { ask, url, gateway, ended } = await metered(chat(), { answer: mirror });
    await ask(usage(950));
    await expect(clients[name](`${url}/api/chat`)).rejects.toMatchObject({
      status: 429,
      message: expect.stringContaining('The allowance of 1000/1h is spent'),
    });
    await ended(2);
    expect((await gateway.snapshot()).routes.chat.statuses).toEqual({ 200: 1, 429: 1 });
  });

  it('is still a problem, whose retry headers a page on another origin can read', async () => {
    const { ask, start } = await metered(chat({ more: 'cors: { origins: ["*"] }' }), { answer: mirror });
    const { upstream, response } = await start();
    sendJson(upstream, usage(950));
    await readAll(await response);
    const { headers, json } = await ask();
    expect(json).toMatchObject({ code: 'rate_limited', type: 'error', error: { message: json.detail } });
    expect(Number(headers['retry-after'])).toBeGreaterThan(3500);
    expect(headers['access-control-expose-headers']).toContain('X-Should-Retry');
  });

  it("has SDKs give up on any other long wait on the route, and on no other route's", async () => {
    const route = (name, cost) =>
      `\n  ${name}: { path: /${name}, rateLimit: [1/1h${cost}], proxy: { upstream: api } }`;
    const { get } = await metered(
      route('paid', ', { limit: 9/1h, cost: { reserve: 1 } }') + route('plain', ''),
    );
    const [paid, plain] = await times(2, (at) =>
      get(['/paid', '/plain'][at]).then(() => get(['/paid', '/plain'][at])),
    );
    expect([paid.status, paid.headers['x-should-retry'], paid.json.type]).toEqual([429, 'false', 'error']);
    expect([plain.status, plain.headers['x-should-retry'], plain.json.type]).toEqual([
      429,
      undefined,
      undefined,
    ]);
  });
});
