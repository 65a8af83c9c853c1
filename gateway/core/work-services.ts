import type { Limits, RouteRules } from './config.ts';
import type { HeldMemory } from './held-memory.ts';
import type { RouteWork } from './route-work.ts';

/** What the gateway lends to a guard or handler that parses JSON or runs expressions. */
export interface WorkServices {
  limits: Limits;
  /** The route's way into the queue for the CPU. Ask for it while the route is compiled. */
  workFor(route: RouteRules): RouteWork;
  /** A new account of replies and parsed values, which its taker must release. */
  holdMemory(): HeldMemory;
}
