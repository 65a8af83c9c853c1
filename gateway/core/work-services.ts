import { BufferShare } from './buffers.ts';
import type { Call } from './call.ts';
import type { Limits, RouteRules } from './config.ts';
import { HeldMemory, type MemoryPools } from './held-memory.ts';
import { remembered } from './remembered.ts';
import { RouteWork } from './route-work.ts';
import type { WorkQueue } from './work-queue.ts';

/** A result of up to this many bytes fits a socket's own buffer, and so leaves the process at once. */
const SMALL_RESULT = 64 * 1024;

/** What a guard or handler needs from the gateway to parse JSON or run expressions. */
export interface WorkServices {
  limits: Limits;
  /** The route's access to the work queue. Call this while the route is being compiled. */
  workFor(route: RouteRules): RouteWork;
  /** The route's `RouteWork`, but only if one of its guards or its handler has called `workFor`. */
  queuedWorkOf(route: RouteRules): RouteWork | undefined;
  /** Starts counting the memory of replies and parsed values. The caller must release it. */
  holdMemory(): HeldMemory;
  /**
   * Counts the memory of a body that was made for one caller, until it is sent. Throws a 503 if there is no
   * room.
   */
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
      // A request that has written is never refused here, since a 503 would invite a repeat of the write.
      const limit = effects.possible > 0 ? Infinity : Math.max(limits.bufferedReplies, length);
      const share = new BufferShare(memory.results, limit);
      const refusal = share.take(length);
      if (refusal) throw refusal;
      buffers.attach(share);
    },
  };
}
