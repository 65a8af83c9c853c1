import { ignoresInput, type Node, type Stage } from '../../expression/syntax.ts';
import { type Context, typeOf } from './context.ts';
import { narrowed } from './narrowing.ts';
import {
  ANYTHING,
  has,
  isUnknown,
  type ListType,
  listOf,
  mapType,
  NEVER,
  NOTHING,
  present,
  type Type,
  union,
} from './type.ts';
import { asList, mayCountAs, ONE } from './values.ts';

/** Applies each `[…]` filter in turn. The result has not been through `settle` yet. */
export function inferFilters(value: Type, stages: Stage[], context: Context): Type {
  return stages.reduce((type, stage, at) => {
    if (stage.type !== 'filter') return type;
    const isChained = stages[at + 1]?.type === 'filter';
    return mapType(type, (one) => filtered(asList(one), stage.expr, isChained, context));
  }, value);
}

function filtered(list: ListType, predicate: Node, isChained: boolean, context: Context): Type {
  if (predicate.type === 'number') return picked(list, Math.floor(Number(predicate.value)));
  const items = list.items();
  const outcomes = typeOf(predicate, { ...context, input: items });
  const mayNameSeveral = has(outcomes, 'list', 'opaque', 'anything');
  if (!mayNameSeveral && !has(outcomes, 'number'))
    return [listOf('sequence', passing(items, predicate, context), { ...list, min: 0 })];

  const namesOne = ignoresInput(predicate) && present(outcomes).every(({ kind }) => kind === 'number');
  // A list of positions may name an item twice.
  const most = mayNameSeveral ? Infinity : list.max;
  const isGuess = list.isGuess || outcomes.some(isUnknown) || list.max < most;
  const chosen = listOf('sequence', items, { min: 0, max: namesOne ? 1 : most, isGuess });
  return union([chosen], isChained ? listsAmong(items) : NEVER);
}

/** The types of the items that may pass a boolean test. */
function passing(items: Type, test: Node, context: Context): Type {
  const mayPass = (input: Type) => typeOf(test, { ...context, input }).some((one) => mayCountAs(true, one));
  const candidates = has(items, 'nothing') && !mayPass(NOTHING) ? present(items) : items;
  return narrowed({ ...context, input: candidates }, test, true)?.input ?? NEVER;
}

/** The items that are themselves lists. Indexing returns such an item as it is, not wrapped in a sequence. */
const listsAmong = (items: Type): Type =>
  mapType(items, (one) => {
    if (isUnknown(one)) return ANYTHING;
    return one.kind === 'list' ? [one] : NEVER;
  });

function picked(list: ListType, index: number): Type {
  const needed = index < 0 ? -index : index + 1;
  const candidates = list.positions ? (list.positions.at(index) ?? NEVER) : list.items();
  const item = needed > list.max ? NEVER : candidates;
  const isSure = list.min >= needed && !has(item, 'nothing');
  const single = present(item).filter((one) => one.kind !== 'list' && !isUnknown(one));
  const sequence = listOf('sequence', single, isSure ? ONE : { min: 0, max: 1 });
  return union(listsAmong(item), single.length > 0 || !isSure ? [sequence] : NEVER);
}
