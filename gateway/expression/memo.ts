import { remembered } from '../core/remembered.ts';
import type { Run } from './run.ts';

/** Below this many items, a search is quicker than an index. */
export const WORTH_INDEXING = 32;

/**
 * What one node of an expression has computed about lists, such as an index. It lasts until the run or a
 * transform ends.
 */
export class Memo<Known> {
  tableIn(run: Run): WeakMap<object, Known | undefined> {
    run.memos ??= new Map();
    // The cast is safe because only this method writes under this key.
    return remembered(run.memos, this, () => new WeakMap()) as WeakMap<object, Known | undefined>;
  }

  /** Builds an index the second time that a list is searched, since one search does not repay the cost. */
  fromSecondUse(run: Run, list: object, make: () => Known): Known | undefined {
    const table = this.tableIn(run);
    if (table.has(list)) return remembered(table, list, make);
    table.set(list, undefined);
    return undefined;
  }
}
