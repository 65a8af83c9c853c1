import { remembered } from '../core/remembered.ts';
import { ExpressionError, TOO_DEEP, TOO_LONG, TOO_SLOW } from './errors.ts';

// A run is synchronous, so there is only ever one, and its state can live here.

export interface RunLimits {
  /** In milliseconds. */
  time: number;
  /** Function calls inside one another. A call in tail position does not count. */
  depth: number;
}

export const LONGEST_LIST = 10_000_000;
const WORK_BETWEEN_CLOCK_READINGS = 1000;

const run = { work: 0, endsAt: Infinity, depthLeft: 0 };
let startedAt: Date | undefined;
let memos: Map<object, unknown> | undefined;

export function startRun({ time, depth }: RunLimits): void {
  run.work = WORK_BETWEEN_CLOCK_READINGS;
  run.endsAt = performance.now() + time;
  run.depthLeft = depth;
  startedAt = undefined;
}

/** Counts work, in items handled, and stops the run once its time is up. */
export function spend(work: number): void {
  run.work -= work;
  if (run.work > 0) return;
  run.work = WORK_BETWEEN_CLOCK_READINGS;
  if (performance.now() > run.endsAt) throw new ExpressionError(TOO_SLOW);
}

export function checkLength(length: number): void {
  if (length > LONGEST_LIST) throw new ExpressionError(TOO_LONG);
}

export function descend(): void {
  if (--run.depthLeft < 0) throw new ExpressionError(TOO_DEEP);
}

export function ascend(): void {
  run.depthLeft++;
}

/** The same moment throughout one run. */
export function timeOfRun(): Date {
  startedAt ??= new Date();
  return startedAt;
}

/** What one part of an expression has worked out about lists during this run. Values never change, so it holds. */
export class Memo<Known> {
  get table(): WeakMap<object, Known | undefined> {
    memos ??= new Map();
    // Only this getter writes under this key.
    return remembered(memos, this, () => new WeakMap()) as WeakMap<object, Known | undefined>;
  }

  /** For an index, which is not worth making for a list that is searched once. */
  fromSecondUse(list: object, make: () => Known): Known | undefined {
    const { table } = this;
    if (table.has(list)) return remembered(table, list, make);
    table.set(list, undefined);
    return undefined;
  }
}

export function forgetMemos(): void {
  memos = undefined;
}

/** Between runs there is no deadline, so that other code may compare values too. */
export function endRun(): void {
  run.endsAt = Infinity;
  forgetMemos();
}
