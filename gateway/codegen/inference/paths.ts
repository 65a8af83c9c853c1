import type { Node, NodeOf } from '../../expression/syntax.ts';
import { inferGroups, inferObject } from './constructors.ts';
import { type Context, Scope, typeOf } from './context.ts';
import { inferFilters } from './filters.ts';
import {
  type Alternative,
  ANYTHING,
  has,
  isUnknown,
  type ListType,
  listOf,
  mapType,
  mayBeNothing,
  NEVER,
  NUMBER,
  optional,
  type Type,
  timesCount,
  union,
} from './type.ts';
import { ANY_COUNT, asList, joined, leavesOf, ONE, settle, spread, valuesOf, withCount } from './values.ts';

// This file mirrors `expression/paths.ts` and `expression/tuples.ts`.

export function inferPath(node: NodeOf<'path'>, context: Context): Type {
  // A path that passes its variables on to a `%` outside its brackets is not modelled.
  if (node.tuple) return ANYTHING;
  const { steps, group, keepSingletonArray: keeps } = node;
  const firstTuple = steps.findIndex((step) => step.tuple);
  const plain = firstTuple === -1 ? steps : steps.slice(0, firstTuple);
  const [head] = steps;
  const takesInputWhole = head?.type === 'variable' || (head?.consarray && head.tuple);

  let items = takesInputWhole
    ? [listOf('plain', context.input, ONE)]
    : mapType(context.input, (one) => [asList(one)]);
  for (const [at, step] of plain.entries()) {
    const position = { isFirst: at === 0, isLast: at === steps.length - 1 };
    items = mapType(items, (one) => {
      const list = asList(one);
      if (position.isFirst || list.min > 0 || list.form === 'sequence')
        return inferStep(step, list, position, context);
      // An empty list ends the walk, and is its result.
      return union(inferStep(step, list, position, context), [withCount(list, { max: 0 })]);
    });
  }
  if (plain.length < steps.length) {
    const tuples = inferTuples(steps.slice(plain.length), plain.length === 0, spread(items), context);
    if (group) return groupedTuples(node, tuples, context);
    const endsEarly = items.filter((one) => plain.length > 0 && asList(one).min === 0);
    items = union(
      [tuples.list],
      endsEarly.map((one) => withCount(asList(one), { max: 0 })),
    );
  }
  if (keeps) items = mapType(items, keptWhole);
  if (group) return inferObject(group, { ...context, input: items });
  return settle(items, keeps || node.keepArray, steps.findLast((step) => step.position)?.position);
}

const isBuilt = ({ form }: ListType) => form === 'built';

function keptWhole(one: Alternative): Type {
  if (one.kind === 'opaque') return ANYTHING;
  return [one.kind === 'list' && isBuilt(one) ? listOf('sequence', [one], ONE) : one];
}

interface StepPosition {
  isFirst: boolean;
  isLast: boolean;
}

function inferStep(step: Node, list: ListType, { isFirst, isLast }: StepPosition, context: Context): Type {
  const stages = step.stages ?? [];
  if (step.type === 'sort') {
    readSortTerms(step, { ...context, input: list.items() });
    return inferFilters(reordered(list), stages, context);
  }
  if (isFirst && step.consarray) {
    const input = [list.form === 'plain' ? withCount(list, {}, 'sequence') : list];
    const made = typeOf(step, { ...context, input });
    return mapType(made, (one) => [
      one.kind === 'list' || isUnknown(one) ? one : withCount(spread([one]), {}, 'sequence'),
    ]);
  }
  const results = inferFilters(typeOf(step, { ...context, input: list.items() }), stages, context);
  return flattened(results, list, isLast);
}

/** Visits the sort terms. They do not affect the type, but the field names in them must be checked. */
function readSortTerms({ terms }: NodeOf<'sort'>, context: Context): void {
  for (const { expression } of terms) typeOf(expression, context);
}

/** The type of a reordered list. The engine returns a list with fewer than two items unchanged. */
export function reordered(list: ListType): Type {
  if (list.form === 'plain') return [withCount(list, {})];
  const short = list.min < 2 ? [withCount(list, { max: Math.min(1, list.max) })] : NEVER;
  return union(short, list.max > 1 ? [withCount(list, { min: Math.max(2, list.min) }, 'plain')] : NEVER);
}

/** Flattens a step's results for all items of `from` into one list. */
function flattened(results: Type, from: ListType, isLast: boolean): Type {
  // A list that the last step finds in the data stays a list, if it is the only result.
  const mayStay = (one: Alternative) =>
    isLast && (isUnknown(one) || (one.kind === 'list' && (one.form === 'plain' || isBuilt(one))));
  const mayBeAlone = from.max > 0 && (from.min < 2 || mayBeNothing(results));
  const alone = mayBeAlone ? results.filter(mayStay) : NEVER;
  const others = from.max > 1 ? results : results.filter((one) => !mayStay(one));
  if (others.length === 0 && from.min > 0) return alone;
  const each = spread(others, isBuilt);
  const all = listOf('sequence', each.items(), timesCount(from, each));
  return union([all], alone);
}

/** The items of a path from its first `@`, `#` or `%` on, with the variables that are bound on the way. */
interface Tuples {
  list: ListType;
  variables: Map<string, Type>;
}

function inferTuples(steps: Node[], startsPath: boolean, start: ListType, outer: Context): Tuples {
  const variables = new Map<string, Type>();
  let list = start;
  const context = () => ({ ...outer, input: list.items(), scope: new Scope(outer.scope, variables) });
  for (const [at, step] of steps.entries()) {
    if (step.type === 'sort') readSortTerms(step, context());
    else {
      const mayStayWhole = !step.stages && !(startsPath && at === 0);
      const each = spread(typeOf(step, context()), (result) => mayStayWhole && isBuilt(result));
      if (step.focus) variables.set(step.focus, each.items());
      if (step.ancestor) variables.set(step.ancestor.label, list.items());
      list = listOf('sequence', step.focus ? list.items() : each.items(), timesCount(list, each));
    }
    if (step.index) variables.set(step.index, NUMBER);
    for (const stage of step.stages ?? []) {
      if (stage.type === 'index') variables.set(stage.value, NUMBER);
      else list = filteredTuples(list, stage.expr, context());
    }
  }
  return { list: withCount(list, {}, 'sequence'), variables };
}

function filteredTuples(list: ListType, predicate: Node, context: Context): ListType {
  if (predicate.type === 'number') return withCount(list, { min: 0, max: Math.min(1, list.max) });
  const mayRepeat = has(typeOf(predicate, context), 'list', 'opaque', 'anything');
  return withCount(list, { min: 0, max: mayRepeat ? Infinity : list.max });
}

/**
 * Infers a `{…}` after a path with tuples. In each group, the input and each variable hold all its members'
 * values.
 */
function groupedTuples({ group }: NodeOf<'path'>, { list, variables }: Tuples, outer: Context): Type {
  if (!group) return ANYTHING;
  const over = (gather: (type: Type) => Type): Context => {
    // If the path finds `nothing` before its first binding, each variable keeps its value from the outer scope.
    const before = (name: string) => (list.min > 0 ? NEVER : optional(outer.scope.find(name) ?? NEVER));
    const bound = [...variables].map(([name, type]): [string, Type] => [
      name,
      union(gather(type), before(name)),
    ]);
    const input = gather(list.items());
    return { ...outer, input: list.min > 0 ? input : optional(input), scope: new Scope(outer.scope, bound) };
  };
  const members = over((type) => joined(listOf('plain', type, { ...list, min: 1 }), group.position));
  const object = inferGroups(group, { key: over((type) => type), all: members, some: members });
  // With no tuples the object is empty, so even its literal keys are optional.
  return list.min > 0 ? object : mapType(object, withOptionalFields);
}

export function withOptionalFields(one: Alternative): Type {
  if (one.kind !== 'object') return [one];
  const fields = new Map([...one.fields()].map(([name, type]) => [name, optional(type)]));
  return [{ ...one, origin: undefined, fields: () => fields }];
}

/** Infers `*`, which gives the value of each field, with lists flattened. */
export function inferWildcard(input: Type): Type {
  return mapType(input, (one) => {
    if (isUnknown(one)) return ANYTHING;
    let children = NEVER;
    if (one.kind === 'object') children = valuesOf(one);
    if (one.kind === 'list') children = one.items();
    const found = (form: ListType['form']) => [listOf(form, leavesOf(children), ANY_COUNT)];
    if (children.some(isUnknown)) return ANYTHING;
    return union(found('sequence'), has(children, 'list') ? found('plain') : NEVER);
  });
}
