import { discard } from '../core/body.ts';
import { Deadline } from '../core/deadline.ts';
import { exchange } from './exchange.ts';
import type { Instance } from './instance.ts';
import type { UpstreamConfig } from './settings.ts';

/** Asks each instance for its health, one question at a time. Gives the way to stop. */
export function probe(
  instances: Instance[],
  { path, interval }: NonNullable<UpstreamConfig['health']>,
  config: UpstreamConfig,
): () => void {
  const headers = { 'user-agent': 'postern', ...config.headers, host: config.host };
  let stopped = false;

  const ask = async (instance: Instance) => {
    const deadline = new Deadline(Math.min(Math.max(interval, 1000), 5000));
    const reply = await exchange(
      instance.dispatcher(performance.now()),
      { method: 'GET', path, headers },
      deadline,
    ).catch(() => undefined);
    if (reply) discard(reply.body);
    const passes = reply !== undefined && reply.status < 400;
    if (passes && instance.failsProbe) instance.succeeded();
    instance.failsProbe = !passes;
  };

  const timers = instances.map((instance) => {
    const timer = setTimeout(() => ask(instance).then(() => stopped || timer.refresh()), interval).unref();
    return timer;
  });
  return () => {
    stopped = true;
    for (const timer of timers) clearTimeout(timer);
  };
}
