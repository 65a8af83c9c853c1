import { randomUUID } from 'node:crypto';
import { pino } from 'pino';
import { onTestFinished } from 'vitest';
import { digest } from '../../../gateway/core/digest.ts';
import { openStore } from '../../../gateway/store/open.ts';
import { until } from '../../support/http.ts';

export const MINUTE = 60_000;
export const MB = 1024 * 1024;

export const keyOf = (name) => digest(String(name));

/** Closes `thing` when the test ends. */
export async function scoped(starting) {
  const thing = await starting;
  onTestFinished(() => thing.close());
  return thing;
}

/** A store in whatever state it starts in, with the lines that it logs. */
export async function openLogged(url, { env = {}, prefix = 'test', cacheSize = 256 * MB } = {}) {
  const lines = [];
  const log = pino({}, { write: (line) => lines.push(JSON.parse(line)) });
  const store = await scoped(openStore({ url, env, redis: { prefix, cacheSize }, log }));
  return Object.assign(store, { lines });
}

export async function openNode(url, options) {
  const store = await openLogged(url, options);
  await until(() => store.state() !== 'down');
  return store;
}

export const reaches = (store, state) => until(() => store.state() === state);

/** A claim in a group of its own. Each rate is `[limit, window]`. */
export function claimOf(rates, onStoreFailure = 'local') {
  const counters = rates.map(([limit, window], index) => ({ key: `${index}:${window}`, limit, window }));
  return { group: randomUUID(), counters, onStoreFailure };
}

export const times = (count, work) => Promise.all(Array.from({ length: count }, (_, index) => work(index)));

export const admittedOf = (verdicts) => verdicts.filter(({ admitted }) => admitted).length;

export async function infoNumber(redis, section, name) {
  return Number(new RegExp(`^${name}:(\\d+)`, 'm').exec(await redis.command('info', section))[1]);
}
