import { onTestFinished } from 'vitest';
import { startGateway } from './gateway.ts';
import { startUpstream } from './http.ts';

/** Closes `resource` when the current test ends. */
export async function forThisTest(resource) {
  const ready = await resource;
  onTestFinished(() => ready.close());
  return ready;
}

/** One test's upstream and gateway. The routes file reads the upstream's URL from `${ORIGIN}`. */
export async function scenario(routes, handler, options = {}) {
  const origin = await forThisTest(startUpstream(handler));
  const env = { ORIGIN: origin.url, ORIGIN_PORT: String(origin.port), ...options.env };
  const gateway = await forThisTest(startGateway(`version: 1\n${routes}`, { ...options, env }));
  return { origin, gateway, get: (path, headers) => gateway.request(`/api${path}`, { headers }) };
}

/** Moves `Date.now` on for the rest of the test. Timers keep real time. */
export function advanceClock(duration) {
  const previous = Date.now;
  Date.now = () => previous() + duration;
  onTestFinished(() => {
    Date.now = previous;
  });
}

export const times = (count, job) => Promise.all(Array.from({ length: count }, (_, index) => job(index)));

/** How many replies have each status. */
export function tally(replies) {
  const counts = {};
  for (const { status } of replies) counts[status] = (counts[status] ?? 0) + 1;
  return counts;
}
