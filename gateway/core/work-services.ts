import { BufferShare } from './buffers.ts';
import type { Call } from './call.ts';
import type { Limits, RouteRules } from './config.ts';
import { HeldMemory, type MemoryPools } from './held-memory.ts';
import { remembered } from './remembered.ts';
import { RouteWork } from './route-work.ts';
import type { WorkQueue } from './work-queue.ts';

/** A result of up to this many bytes fits a socket's own buffer, and so leaves the process at once. */
const SMALL_RESULT = 64 * 1024;

/** What the gateway lends to a guard or handler that parses JSON or runs expressions. */
export interface WorkServices {
  limits: Limits;
  /** The route's way into the queue for the CPU. Ask for it while the route is compiled. */
  workFor(route: RouteRules): RouteWork;
  /** The same, but only if some guard or handler of the route has asked for it. */
  queuedWorkOf(route: RouteRules): RouteWork | undefined;
  /** A new account of replies and parsed values, which its taker must release. */
  holdMemory(): HeldMemory;
  /** Counts a body that was made for one caller, until it is sent. Throws the refusal if there is no room. */
  holdResult(call: Call, body: Buffer): void;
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
    holdResult({ buffers, effects }, { length }) {
      if (length <= SMALL_RESULT) return;
      // A refusal would invite the caller to repeat a write.
      const limit = effects.possible > 0 ? Infinity : Math.max(limits.bufferedReplies, length);
      const share = new BufferShare(memory.results, limit);
      const refusal = share.take(length);
      if (refusal) throw refusal;
      buffers.attach(share);
    },
  };
}
