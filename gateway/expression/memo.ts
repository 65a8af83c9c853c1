import { remembered } from '../core/remembered.ts';
import type { Run } from './run.ts';

/** Below this many items, a search is quicker than an index. */
export const WORTH_INDEXING = 32;

/** What one part of an expression has worked out about lists. It holds until the run, or a transform, ends. */
export class Memo<Known> {
  tableIn(run: Run): WeakMap<object, Known | undefined> {
    run.memos ??= new Map();
    // Only this method writes under this key.
    return remembered(run.memos, this, () => new WeakMap()) as WeakMap<object, Known | undefined>;
  }

  /** Makes an index when a list is searched again, since one search does not repay it. */
  fromSecondUse(run: Run, list: object, make: () => Known): Known | undefined {
    const table = this.tableIn(run);
    if (table.has(list)) return remembered(table, list, make);
    table.set(list, undefined);
    return undefined;
  }
}
