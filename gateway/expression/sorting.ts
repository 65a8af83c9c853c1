import { isOrdered, order } from './equality.ts';
import { ExpressionError } from './errors.ts';
import type { Compile, Frame } from './frame.ts';
import type { Run } from './run.ts';
import type { NodeOf } from './syntax.ts';
import { mapItems, Tuple, type Value } from './values.ts';

interface Row<Item> {
  item: Item;
  first: Value;
  /** The values of the later sort terms, computed only when there is a tie. */
  rest: Value[] | undefined;
}

/** Compiles `^(…)`. The sort is stable, and an item without the value goes last in either direction. */
export function compileSort({ terms, position }: NodeOf<'sort'>, compile: Compile) {
  const readers = terms.map(({ expression }) => compile(expression));
  const signs = terms.map(({ descending }) => (descending ? -1 : 1));

  const compare = (left: Value, right: Value, term: number, run: Run): number => {
    if (left === undefined || right === undefined)
      return Number(left === undefined) - Number(right === undefined);
    const difference = order(left, right, run);
    if (difference !== undefined) return difference * (signs[term] ?? 1);
    throw new ExpressionError(isOrdered(left) && isOrdered(right) ? 'T2007' : 'T2008', position);
  };

  return <Item extends Value>(items: Item[], frame: Frame): Item[] => {
    if (items.length < 2) return items;
    const { run } = frame;
    const read = (item: Value, term: number) =>
      item instanceof Tuple ? readers[term]?.(item.item, frame.with(item)) : readers[term]?.(item, frame);
    const later = (row: Row<Item>, term: number) => {
      row.rest ??= [];
      if (row.rest.length < term) row.rest.push(read(row.item, term));
      return row.rest[term - 1];
    };
    const rows = mapItems(items, run, (item): Row<Item> => ({ item, first: read(item, 0), rest: undefined }));
    rows.sort((a, b) => {
      run.spend(1);
      let difference = compare(a.first, b.first, 0, run);
      for (let term = 1; difference === 0 && term < readers.length; term++)
        difference = compare(later(a, term), later(b, term), term, run);
      return difference;
    });
    return rows.map(({ item }) => item);
  };
}
