import { remembered } from '../core/remembered.ts';
import { equalityKey, isOrdered } from './equality.ts';
import type { Compile, Evaluate, Frame } from './frame.ts';
import { Memo, WORTH_INDEXING } from './memo.ts';
import type { Run } from './run.ts';
import { ignoresInput, isPlainName, isUnmodified, type Node, type Stage } from './syntax.ts';
import {
  addItem,
  asList,
  isList,
  isTrue,
  type List,
  mapItems,
  marked,
  sequence,
  Tuple,
  toDouble,
  type Value,
} from './values.ts';

/** A compiled `[…]`. */
export type Filter = (value: Value, frame: Frame) => List;

const BOOLEAN_OPERATORS = new Set(['=', '!=', '<', '<=', '>', '>=', 'in', 'and', 'or']);

/** Whether a predicate always gives a boolean, and so never selects by position. */
export function isTest(node: Node): boolean {
  return node.type === 'binary' && BOOLEAN_OPERATORS.has(node.value) && isUnmodified(node);
}

export function compileFilters(stages: Stage[], compile: Compile): Filter[] {
  return stages.flatMap((stage, at) =>
    stage.type === 'filter' ? compileFilter(stage.expr, stages[at + 1]?.type === 'filter', compile) : [],
  );
}

/**
 * Compiles one `[…]`. Set `chained` if another filter follows: a list that is picked by position is then
 * unwrapped for it.
 */
export function compileFilter(predicate: Node, chained: boolean, compile: Compile): Filter {
  if (predicate.type === 'number') {
    const position = Number(predicate.value);
    return (value) => pick(asList(value), position, true);
  }
  const test = compile(predicate);
  const scan: Filter = (value, frame) => testEach(asList(value), test, frame, chained);
  if (!ignoresInput(predicate)) return compileJoin(predicate, scan, compile) ?? scan;

  return (value, frame) => {
    const items = asList(value);
    if (items.length === 0 || items.kind === 'tuples') return scan(items, frame);
    const result = test(undefined, frame);
    const position = toDouble(result);
    if (position !== undefined) return pick(items, position, chained);
    const { run } = frame;
    const indexes = indexesIn(result, items.length, run);
    if (indexes) return itemsAt(items, indexes, run);
    if (!isTrue(result, run)) return sequence([]);
    run.willMakeList(items.length);
    return sequence(items.slice());
  };
}

/** The items that have these indexes, in the list's own order. */
function itemsAt(items: List, indexes: number[], run: Run): List {
  run.willMakeList(indexes.length);
  const present = indexes.filter((index) => index >= 0 && index < items.length);
  present.sort((left, right) => {
    run.spend(1);
    return left - right;
  });
  return sequence(mapItems(present, run, (index) => items[index]));
}

const selection = (from: List, items: List) => marked(items, from.kind === 'tuples' ? 'tuples' : 'sequence');

function indexAt(position: number, length: number): number {
  const index = Math.floor(position);
  return index < 0 ? length + index : index;
}

function pick(items: List, position: number, opensLists: boolean): List {
  const item = items[indexAt(position, items.length)];
  if (opensLists && isList(item)) return item;
  return selection(items, item === undefined ? [] : [item]);
}

/** The indexes that a predicate's result selects, if the result is a number or a list of numbers. */
function indexesIn(result: Value, length: number, run: Run): number[] | undefined {
  const indexes: number[] = [];
  for (const member of asList(result)) {
    const position = toDouble(member);
    if (position === undefined) return undefined;
    addItem(indexes, indexAt(position, length), run);
  }
  return indexes;
}

function testEach(items: List, test: Evaluate, frame: Frame, chained: boolean): List {
  const { run } = frame;
  const kept: Value[] = [];
  const hasTuples = items.kind === 'tuples';
  let onePosition = chained;
  let firstIndex: number | undefined;
  for (let index = 0; index < items.length; index++) {
    run.spend(1);
    const item = items[index];
    const result = hasTuples && item instanceof Tuple ? test(item.item, frame.with(item)) : test(item, frame);
    const indexes = typeof result === 'boolean' ? undefined : indexesIn(result, items.length, run);
    if (!indexes) {
      onePosition = false;
      if (isTrue(result, run)) kept.push(item);
      continue;
    }
    firstIndex ??= indexes[0];
    onePosition &&= !isList(result) && indexes[0] === firstIndex;
    for (const named of indexes) if (named === index) addItem(kept, item, run);
  }
  const [only] = kept;
  return onePosition && kept.length === 1 && isList(only) ? only : selection(items, kept);
}

/**
 * Compiles a join such as `users[id = $order.userId]`. A long list gets a hash index from its second lookup
 * on.
 */
function compileJoin(predicate: Node, scan: Filter, compile: Compile): Filter | undefined {
  if (predicate.type !== 'binary' || predicate.value !== '=' || !isUnmodified(predicate)) return undefined;
  const { lhs, rhs } = predicate;
  const [field, other] = ignoresInput(rhs) ? [lhs, rhs] : [rhs, lhs];
  const isField = field.type === 'path' && isUnmodified(field) && field.steps.every(isPlainName);
  if (!isField || !ignoresInput(other)) return undefined;
  const readField = compile(field);
  const readWanted = compile(other);
  const indexes = new Memo<Map<string, Value[]>>();

  return (items, frame) => {
    if (!isList(items) || items.length < WORTH_INDEXING || items.kind === 'tuples') return scan(items, frame);
    const wanted = readWanted(undefined, frame);
    if (wanted === undefined) return sequence([]);
    const { run } = frame;
    const index = indexes.fromSecondUse(run, items, () =>
      indexBy(items, (item) => readField(item, frame), run),
    );
    if (!index || !(isOrdered(wanted) || wanted === null)) return scan(items, frame);
    const found = index.get(equalityKey(wanted, run)) ?? [];
    run.willMakeList(found.length);
    return sequence(found.slice());
  };
}

function indexBy(items: List, read: (item: Value) => Value, run: Run): Map<string, Value[]> {
  const index = new Map<string, Value[]>();
  for (const item of items) remembered(index, equalityKey(read(item), run), () => []).push(item);
  return index;
}
