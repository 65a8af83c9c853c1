import { Readable } from 'node:stream';
import { ABANDONED, Deadline } from '../../../../gateway/core/deadline.ts';
import { UpstreamStats } from '../../../../gateway/telemetry/stats.ts';
import { Upstream } from '../../../../gateway/upstream/upstream.ts';
import { Clock } from './clock.ts';
import { Network } from './network.ts';
import { violationsIn } from './properties.ts';
import { seeded } from './random.ts';
import { generateScenario } from './scenario.ts';
import { STORES } from './stores.ts';

/** Longer than the longest ejection, cooldown and probe interval. */
const RECOVERY = 31_000;
const ROUNDS = 3;
const LONGEST_RUN = 3_600_000;

const REQUESTS = {
  GET: () => ({ method: 'GET' }),
  PUT: () => ({ method: 'PUT', body: Buffer.from('x') }),
  POST: () => ({ method: 'POST', body: Buffer.from('x') }),
  upload: () => ({ method: 'PUT', body: new Readable({ read() {} }) }),
  stream: () => ({ method: 'GET', headers: { accept: 'text/event-stream' } }),
};

/** Runs `count` seeds from `first`. It replaces the process's timers meanwhile, so nothing else may be running. */
export async function simulate({ store: storeName, first, count }) {
  const store = await STORES[storeName]();
  const summary = { requests: 0, dials: 0, outcomes: {}, violations: [] };
  try {
    for (let seed = first; seed < first + count; seed++) {
      const history = await new Run(seed, store).play();
      summary.requests += history.requests.length;
      for (const { dials, outcome } of history.requests) {
        summary.dials += dials.length;
        summary.outcomes[outcome] = (summary.outcomes[outcome] ?? 0) + 1;
      }
      summary.violations.push(...violationsIn(history).map((violation) => `seed ${seed}: ${violation}`));
    }
  } finally {
    await store.close();
  }
  return summary;
}

/** One seed: a storm of faults and load, time to recover, and then calm traffic whose spread is measured. */
class Run {
  #clock = new Clock();
  #requests = [];
  #streams = [];
  #seed;
  #store;
  #random;
  #scenario;
  #network;

  constructor(seed, store) {
    this.#seed = seed;
    this.#store = store;
    this.#random = seeded(seed);
    this.#scenario = generateScenario(this.#random);
    this.#network = new Network(this.#scenario.targets, this.#clock, this.#random);
  }

  async play() {
    const restore = this.#clock.install(this.#random.fraction);
    try {
      return await this.#clock.run(this.#script(), { limit: LONGEST_RUN, isBusy: this.#store.isBusy });
    } catch (cause) {
      throw new Error(`seed ${this.#seed}: ${cause.message}`, { cause });
    } finally {
      restore();
    }
  }

  async #script() {
    const nodes = this.#store.limiters.map((limiter) => this.#startNode(limiter));
    await this.#storm(nodes);
    await this.#clock.sleep(RECOVERY);
    const calmBatches = await this.#calm(this.#random.oneOf(nodes));

    for (const stream of this.#streams) stream.destroy();
    for (const { pool } of nodes) pool.retire();
    await this.#clock.sleep(1000);
    const leftOver = {
      calls: nodes.reduce((sum, { pool }) => sum + pool.active, 0),
      timers: this.#clock.pendingEvents,
    };
    const { dials } = this.#network;
    for (const dial of dials) this.#requests[Number(dial.path.slice(1))].dials.push(dial);
    return { ...this.#scenario, requests: this.#requests, dials, calmBatches, leftOver };
  }

  #startNode(limiter) {
    const { rates, ...settings } = this.#scenario.settings;
    const origins = this.#scenario.targets.map(({ origin }) => origin);
    const config = {
      name: 'simulated',
      origin: origins[0],
      origins: origins.length > 1 ? origins : undefined,
      query: {},
      headers: {},
      budget: rates.length > 0 ? { rates, group: `seed-${this.#seed}`, onStoreFailure: 'deny' } : undefined,
      ...settings,
    };
    const node = new Upstream(config, limiter, new UpstreamStats(), { transport: this.#network.transport });
    node.pool.startProbing();
    return node;
  }

  #storm(nodes) {
    const clock = this.#clock;
    const { stalls, requests } = this.#scenario;
    return Promise.all([
      ...stalls.map(({ at, duration }) => clock.sleep(at).then(() => clock.stall(duration))),
      ...requests.map((plan) => clock.sleep(plan.at).then(() => this.#send(this.#random.oneOf(nodes), plan))),
    ]);
  }

  /** Returns batches of requests, each of which should be spread evenly. */
  async #calm(node) {
    const { targets, settings } = this.#scenario;
    // Slow enough for the budget to allow two dials for each request.
    const pace = Math.max(0, ...settings.rates.map(({ limit, window }) => Math.ceil((4 * window) / limit)));
    const oneByOne = async (count) => {
      const batch = [];
      while (batch.length < count) {
        batch.push(await this.#send(node, { kind: 'GET' }));
        if (pace > 0) await this.#clock.sleep(pace);
      }
      return batch;
    };
    // Each target that was ejected needs one trial.
    await oneByOne(targets.length);
    const size = ROUNDS * targets.length;
    const batches = [await oneByOne(size)];
    if (pace === 0 && !settings.concurrency) {
      batches.push(await Promise.all(Array.from({ length: size }, () => this.#send(node, { kind: 'GET' }))));
    }
    return batches;
  }

  async #send(node, { kind, leavesAfter }) {
    const record = { path: `/${this.#requests.length}`, kind, dials: [] };
    this.#requests.push(record);
    const deadline = new Deadline(this.#scenario.timeout);
    if (leavesAfter) this.#clock.after(leavesAfter, () => deadline.abort(ABANDONED));
    try {
      const { status, body } = await node.send(
        { path: record.path, headers: {}, ...REQUESTS[kind]() },
        deadline,
      );
      if (!Buffer.isBuffer(body)) this.#streams.push(body);
      record.outcome = status;
    } catch (error) {
      if (!error.code) throw error;
      record.outcome = error.code;
    }
    record.timeLeft = deadline.remaining();
    record.ejected = node.pool.targets.filter(({ isUp }) => !isUp).map(({ origin }) => origin);
    return record;
  }
}
