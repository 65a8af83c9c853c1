import { discard } from '../core/body.ts';
import { ABANDONED, Deadline } from '../core/deadline.ts';
import { blame } from './blame.ts';
import { dial } from './dial.ts';
import { transportFailure } from './failures.ts';
import type { UpstreamConfig } from './settings.ts';
import { StallMeter } from './stall-meter.ts';
import type { Target } from './target.ts';

const SHORTEST_TIMEOUT = 1000;
const LONGEST_TIMEOUT = 5000;

/**
 * Probes a target's health now, and again an interval after each answer. Returns a function that stops
 * probing.
 */
export function startProbe(
  target: Target,
  { path, interval }: NonNullable<UpstreamConfig['health']>,
  config: UpstreamConfig,
): () => void {
  const headers = { 'user-agent': 'postern', ...config.headers, host: config.host };
  const request = { origin: target.origin, method: 'GET', path, headers, body: null };
  const timeout = Math.min(Math.max(interval, SHORTEST_TIMEOUT), LONGEST_TIMEOUT);
  let underWay: Deadline | undefined;
  let timer: NodeJS.Timeout | undefined;
  let isStopped = false;
  const stalls = new StallMeter(() => underWay !== undefined);

  async function probe(): Promise<void> {
    const deadline = new Deadline(timeout);
    const start = stalls.mark();
    underWay = deadline;
    try {
      const { status, body } = await dial(target.transport, request, deadline);
      discard(body);
      target.health.recordProbe(status < 400);
    } catch (cause) {
      const error = transportFailure('The target', cause);
      const verdict = blame({ error, timing: stalls.timingSince(start, deadline) });
      if (verdict !== 'unknown') target.health.recordProbe(false);
    }
    underWay = undefined;
    if (!isStopped) timer = setTimeout(probe, interval).unref();
  }

  void probe();
  return () => {
    isStopped = true;
    clearTimeout(timer);
    underWay?.abort(ABANDONED);
  };
}
