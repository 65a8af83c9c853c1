import { readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { number } from '../bench/figures.ts';
import { quickToken } from '../bench/postern.ts';
import { open, readAll, sendJson, until } from '../support/http.ts';
import { startRedis } from '../support/redis.ts';
import { holdings } from './drill.ts';
import { tallied, times } from './traffic.ts';

const RESERVE = 100;
const PLACES = 2;
const ROOMY = 1_000_000;
const EVENTS = 5;

const event = (data) => `data: ${JSON.stringify(data)}\n\n`;

function routesFor(first, backup, allowance) {
  const counting = { by: 'user', onStoreFailure: 'deny' };
  const cost = { reserve: RESERVE, charge: 'usage.total' };
  const chat = {
    path: '/chat',
    methods: ['POST'],
    auth: 'users',
    body: { schema: { type: 'object' } },
    concurrency: { limit: PLACES, ...counting },
    rateLimit: { limit: `${allowance}/1h`, cost, ...counting },
    proxy: { upstream: 'first', body: '{ "call": body.call }', fallback: { upstream: 'backup' } },
  };
  return {
    auth: { users: { jwt: { secret: '${GATEWAY_SIGNING_KEY}' } } },
    upstreams: {
      first: { url: first.url, concurrency: 1000 },
      backup: { url: backup.url, concurrency: 1000 },
    },
    routes: { chat },
  };
}

/** Two providers with one ledger. They bill a call in full once they accept it, however its stream ends. */
async function startProviders(drill, calls) {
  const serve = async (name, req, res) => {
    const call = calls[JSON.parse(await readAll(req).catch(() => '{}')).call];
    if (!call) return;
    if (name === 'first' && call.firstFails) return sendJson(res, { error: 'overloaded' }, 529);
    const { user } = call;
    call.servedBy = name;
    user.billed += call.cost;
    if (!call.isOver) user.streams.add(call);
    user.mostStreams = Math.max(user.mostStreams, user.streams.size);
    res.on('close', () => user.streams.delete(call)).writeHead(200, { 'content-type': 'text/event-stream' });
    for (let sent = 0; sent < EVENTS && !res.destroyed; sent++) {
      res.write(event({ text: 'word', usage: null }));
      await (call.held ?? sleep(100));
    }
    user.streams.delete(call);
    if (call.fate === 'cut') res.destroy();
    else res.end(event({ usage: { total: call.cost } }));
  };
  return Promise.all(['first', 'backup'].map((name) => drill.upstream((req, res) => serve(name, req, res))));
}

/** Makes one call, and gives what became of it. */
async function ask(node, calls, call) {
  const headers = { authorization: `Bearer ${call.user.token}`, 'content-type': 'application/json' };
  const { req, response } = open(node.url, '/api/chat', { method: 'POST', headers });
  req.end(JSON.stringify({ call: calls.push(call) - 1 }));
  try {
    const res = await response;
    call.left = Number(/;r=(\d+)/.exec(res.headers.ratelimit)?.[1]);
    if (res.statusCode === 200 && call.fate === 'cancelled') return 'cancelled';
    const text = String(await readAll(res));
    if (res.statusCode === 429) return text.includes('allowance') ? 'spent' : 'no place';
    if (res.statusCode !== 200) return res.statusCode;
    return text.endsWith(event({ usage: { total: call.cost } })) ? 'whole' : 'ended early';
  } catch (error) {
    return error.code === 'ECONNREFUSED' ? 'no connection' : 'broken';
  } finally {
    // The gateway may free the place before the provider sees the connection close.
    call.isOver = true;
    call.user.streams.delete(call);
    req.destroy();
  }
}

/** The most that the gateway may count for a call that ended so. */
function mostOwed({ outcome, cost }) {
  if (outcome === 'whole') return cost;
  return ['spent', 'no place', 'no connection'].includes(outcome) ? 0 : RESERVE;
}

function setAllowance(node, allowance) {
  writeFileSync(node.file, readFileSync(node.file, 'utf8').replace(/\d+\/1h/, `${allowance}/1h`));
}

async function metering(drill) {
  const allowance = drill.size(3000, 1000);
  const calls = [];
  const providers = await startProviders(drill, calls);
  const redis = drill.own(await startRedis());
  const everyNode = [];
  const start = async () => {
    const node = await drill.gateway(routesFor(...providers, allowance), { env: { REDIS_URL: redis.url } });
    await until(async () => (await node.health()) === 'ok');
    everyNode.push(node);
    return node;
  };
  const nodes = [await start(), await start()];
  const before = await holdings(nodes[1]);
  const reloads = (node) => node.metric('postern_reloads_total', '"ok"');
  const reload = async (node, limit) => {
    const earlier = await reloads(node);
    setAllowance(node, limit);
    await until(async () => (await reloads(node)) > earlier);
  };
  const users = times(drill.size(200, 10), (index) => ({
    token: quickToken({ sub: `user${index}`, exp: 2 ** 32 }),
    streams: new Set(),
    billed: 0,
    mostStreams: 0,
    isSpent: false,
  }));

  // Each user keeps trying one call more than it has places for, on both nodes, until its allowance is spent.
  let areFaultsOver = false;
  const keepAsking = async (user) => {
    while (!(areFaultsOver && user.isSpent)) {
      const turn = calls.length;
      const fate = { 1: 'cancelled', 4: 'cut' }[turn % 7];
      const call = { user, fate, cost: 1 + ((turn * 37) % RESERVE), firstFails: turn % 5 === 0 };
      call.outcome = await ask(nodes[turn % 2], calls, call);
      if (call.outcome === 'spent' && user.streams.size === 0) user.isSpent = true;
      await sleep(call.outcome === 'whole' ? 300 : 1000);
    }
  };
  const load = Promise.all(users.flatMap((user) => times(PLACES + 1, () => keepAsking(user))));
  const billedShare = (share) =>
    until(
      () => users.reduce((sum, { billed }) => sum + billed, 0) > share * allowance * users.length,
      120_000,
    );

  await billedShare(0.1);
  // A reload needs a change, and one unit less changes no check below.
  await Promise.all(nodes.map((node) => reload(node, allowance - 1)));
  await billedShare(0.3);
  await until(() => users.some(({ streams }) => streams.size === PLACES));
  await nodes[0].close();
  nodes[0] = await start();
  areFaultsOver = true;
  await load;

  const outcomes = calls.map(({ outcome }) => outcome);
  const fellBack = calls.filter(({ servedBy }) => servedBy === 'backup').length;
  drill.report(
    `${users.length} users, ${number(calls.length)} calls, of which ${number(fellBack)} fell back: ${tallied(outcomes)}`,
  );
  for (const outcome of ['whole', 'cancelled', 'broken', 'spent', 'no place'])
    drill.expect(outcomes.includes(outcome), `No call was "${outcome}".`);
  drill.expect(fellBack > 0, 'No call fell back.');
  drill.atMost(
    'cut streams that ended cleanly',
    outcomes.filter((outcome) => outcome === 'ended early').length,
    0,
  );
  drill.atMost('the most that a user was billed', Math.max(...users.map(({ billed }) => billed)), allowance);
  drill.atMost(
    'the most streams of a user at once',
    Math.max(...users.map(({ mostStreams }) => mostStreams)),
    PLACES,
  );

  for (const user of users) {
    user.leastCounted = user.billed;
    user.mostCounted = calls.reduce((sum, call) => sum + (call.user === user ? mostOwed(call) : 0), 0);
  }
  await Promise.all(nodes.map((node) => reload(node, ROOMY)));
  const counts = await Promise.all(users.map((user) => takeEveryPlace(user, nodes, calls)));
  const howMany = (isSo) => users.filter((user, at) => isSo(user, counts[at])).length;
  drill.atMost(
    'users whose places did not all come free',
    howMany((_, counted) => counted === undefined),
    0,
  );
  drill.atMost(
    'users charged less than they were billed',
    howMany((user, counted) => counted < user.leastCounted),
    0,
  );
  // A reserve stands if the call that would replace it times out, as it may on a busy machine.
  if (everyNode.some((node) => node.output().includes('Redis is unavailable')))
    drill.report('Redis was slow to answer');
  else
    drill.atMost(
      'users charged more than they owed',
      howMany((user, counted) => counted > user.mostCounted),
      0,
    );
  await drill.settles(nodes[1], before, ...providers);
}

/** Holds all of a user's places at once. Gives what had been counted for the user, or nothing if a place stays taken. */
async function takeEveryPlace(user, nodes, calls) {
  let release;
  const held = new Promise((resolve) => {
    release = resolve;
  });
  const taken = [];
  const ending = [];
  const giveUpAt = performance.now() + 30_000;
  while (taken.length < PLACES && performance.now() < giveUpAt) {
    const call = { user, cost: 0, held };
    ending.push(ask(nodes[taken.length % 2], calls, call));
    await until(() => call.left !== undefined || call.isOver);
    if (call.servedBy) taken.push(call);
    else await sleep(500);
  }
  release();
  await Promise.all(ending);
  return taken.length === PLACES ? ROOMY - RESERVE - taken[0].left : undefined;
}

export const meteringDrills = { metering };
