import type { Logger } from 'pino';
import type { Json } from '../../config/types.ts';
import type { Call, HeaderMap } from '../../core/call.ts';
import type { Deadline } from '../../core/deadline.ts';
import { GatewayError, toGatewayError } from '../../core/errors.ts';
import { resolve, type Scope, scopeOf } from '../../core/template.ts';
import type { Step } from './step.ts';

// An optional step gives up a little early, so that the rest can still be sent.
const OPTIONAL_SHARE = 0.9;

export interface Composition {
  steps: Record<string, Json>;
  /** The optional steps that failed. */
  failed: string[];
  /** Reply headers of the steps that saw the caller. */
  headers: HeaderMap[];
}

/** Starts each step as soon as those it names are done. The first required step to fail aborts the rest. */
export function runSteps(steps: Map<string, Step>, call: Call, log: Logger): Promise<Composition> {
  const values: Record<string, Json> = Object.fromEntries([...steps.keys()].map((name) => [name, null]));
  const composition: Composition = { steps: values, failed: [], headers: [] };
  const scope = { ...scopeOf(call), steps: values };
  const started = new Map<string, Promise<void>>();

  const callOnce = async (step: Step, within: Scope, deadline: Deadline): Promise<Json> => {
    const { value, headers } = await step.run(call, within, deadline);
    if (headers) composition.headers.push(headers);
    return value;
  };

  const perform = (step: Step, deadline: Deadline): Promise<Json> => {
    const { forEach } = step.config;
    if (!forEach) return callOnce(step, scope, deadline);
    const items = itemsOf(step.name, resolve(forEach.list, scope), forEach.maxItems);
    return mapConcurrently(items, forEach.concurrency, (item) => {
      deadline.throwIfAborted();
      return callOnce(step, { ...scope, item }, deadline);
    });
  };

  const settle = async (step: Step, deadline: Deadline): Promise<void> => {
    const { needs, optional } = step.config;
    await Promise.all(needs.map((name) => start(name, deadline)));
    deadline.throwIfAborted();
    try {
      values[step.name] = await (optional
        ? deadline.within(deadline.remaining() * OPTIONAL_SHARE, (shorter) => perform(step, shorter))
        : perform(step, deadline));
    } catch (cause) {
      const error = toGatewayError(cause);
      if (!optional || deadline.reason || error.code === 'internal_error') throw error;
      log.info(
        { requestId: call.id, step: step.name, code: error.code, detail: error.message },
        'optional step failed',
      );
      composition.failed.push(step.name);
    }
  };

  const start = (name: string, deadline: Deadline): Promise<void> | undefined => {
    const step = steps.get(name);
    if (step && !started.has(name)) started.set(name, settle(step, deadline));
    return started.get(name);
  };

  return call.deadline.within(Infinity, async (deadline) => {
    await Promise.all([...steps.keys()].map((name) => start(name, deadline)));
    return composition;
  });
}

function itemsOf(step: string, list: Json | undefined, maxItems: number): Json[] {
  const items = list === undefined ? [] : Array.isArray(list) ? list : [list];
  if (items.length <= maxItems) return items;
  const detail = `The step "${step}" has ${items.length} items to fetch, and its maxItems is ${maxItems}.`;
  throw new GatewayError('upstream_failed', detail);
}

async function mapConcurrently(
  items: Json[],
  limit: number,
  map: (item: Json) => Promise<Json>,
): Promise<Json[]> {
  const results: Json[] = [];
  const queue = items.entries();
  const work = async () => {
    for (const [index, item] of queue) results[index] = await map(item);
  };
  await Promise.all(Array.from({ length: Math.min(limit, items.length) }, work));
  return results;
}
