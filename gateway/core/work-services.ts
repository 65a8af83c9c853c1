import type { Limits, RouteRules } from './config.ts';
import { HeldMemory, type MemoryPools } from './held-memory.ts';
import { remembered } from './remembered.ts';
import { RouteWork } from './route-work.ts';
import type { WorkQueue } from './work-queue.ts';

/** What the gateway lends to a guard or handler that parses JSON or runs expressions. */
export interface WorkServices {
  limits: Limits;
  /** The route's way into the queue for the CPU. Ask for it while the route is compiled. */
  workFor(route: RouteRules): RouteWork;
  /** The same, but only if some guard or handler of the route has asked for it. */
  queuedWorkOf(route: RouteRules): RouteWork | undefined;
  /** A new account of replies and parsed values, which its taker must release. */
  holdMemory(): HeldMemory;
}

export interface WorkFoundation {
  memory: MemoryPools;
  workQueue: WorkQueue;
}

export function createWorkServices({ memory, workQueue }: WorkFoundation, limits: Limits): WorkServices {
  const queued = new WeakMap<RouteRules, RouteWork>();
  return {
    limits,
    workFor: (route) => remembered(queued, route, () => new RouteWork(workQueue, route.timeout)),
    queuedWorkOf: (route) => queued.get(route),
    holdMemory: () => new HeldMemory(memory, limits.bufferedReplies),
  };
}
