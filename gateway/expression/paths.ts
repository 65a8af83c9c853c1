import { ExactNumber } from '../core/exact-number.ts';
import { compileObject } from './constructors.ts';
import { compileFilters } from './filters.ts';
import type { Compile, Evaluate, Frame } from './frame.ts';
import { Memo, WORTH_INDEXING } from './memo.ts';
import type { Run } from './run.ts';
import { compileSort } from './sorting.ts';
import { isPlainName, isUnmodified, type Node, type NodeOf } from './syntax.ts';
import { asTuples, compileTupleStep } from './tuples.ts';
import {
  addItem,
  addTo,
  asList,
  collapse,
  isList,
  isSequence,
  type List,
  lookUp,
  mapItems,
  Procedure,
  sequence,
  Tuple,
  type Value,
} from './values.ts';

type PathStep = (items: List, frame: Frame) => List;

/**
 * Whether a name exists on a prototype, so that reading it without `Object.hasOwn` could give something that
 * is not data.
 */
const isInherited = (name: string) => name in ExactNumber.prototype || name in Procedure.prototype;

/** Reads a field quickly. The name must not be inherited, and the value must not be a list. */
function fieldOf(value: Value, name: string): Value {
  // The name is not inherited, so the cast can only reach the object's own data.
  return typeof value === 'object' && value !== null ? (value as Record<string, Value>)[name] : undefined;
}

export function compileName(name: string): Evaluate {
  if (isInherited(name)) return (input, frame) => lookUp(input, name, frame.run);
  return (input, frame) => (isList(input) ? lookUp(input, name, frame.run) : fieldOf(input, name));
}

export function compilePath(node: NodeOf<'path'>, compile: Compile): Evaluate {
  const firstTuple = node.steps.findIndex((step) => step.tuple);
  const plain = firstTuple === -1 ? node.steps : node.steps.slice(0, firstTuple);
  const steps = plain.map((step, at) => compileStep(step, at === 0, at === node.steps.length - 1, compile));
  const tupleSteps = node.steps
    .slice(plain.length)
    .map((step, at) => compileTupleStep(step, at + plain.length === 0, compile));
  const group = node.group && compileObject(node.group, compile);
  const [head] = node.steps;
  const takesInputWhole = head?.type === 'variable' || (head?.consarray && head.tuple);
  const keeps = node.keepSingletonArray === true;

  const walk = (from: number, start: List, frame: Frame): Value => {
    let items = start;
    for (let at = from; at < steps.length && (at === from || items.length > 0); at++)
      items = steps[at]?.(items, frame) ?? items;
    if (tupleSteps.length > 0 && (items.length > 0 || steps.length === 0)) {
      let tuples = mapItems(items, frame.run, (item) => new Tuple(item));
      for (const step of tupleSteps) tuples = step(tuples, frame);
      if (group || node.tuple) items = asTuples(tuples);
      else items = sequence(tuples.map(({ item }) => item));
    }
    if (keeps && items.kind === 'built') items = sequence([items]);
    return group ? group(items, frame) : collapse(items, keeps || node.keepArray);
  };
  const general: Evaluate = (input, frame) => walk(0, takesInputWhole ? [input] : asList(input), frame);
  return compileFieldAccess(node, walk, general, compile) ?? general;
}

/**
 * The fast path for paths that are only names, such as `price.amount` or `$order.id`. It reads them without
 * building lists, and hands over to `walk` when it meets a list.
 */
function compileFieldAccess(
  node: NodeOf<'path'>,
  walk: (from: number, start: List, frame: Frame) => Value,
  general: Evaluate,
  compile: Compile,
): Evaluate | undefined {
  const [head] = node.steps;
  const variable = head?.type === 'variable' && isUnmodified(head) ? compile(head) : undefined;
  const skipped = variable ? 1 : 0;
  const steps = node.steps.slice(skipped);
  if (!steps.every(isPlainName)) return undefined;
  const names = steps.map((step) => step.value);
  const [first] = names;
  if (first === undefined || !isUnmodified(node) || names.some(isInherited)) return undefined;

  const isFinal = (value: Value) => !isList(value) || !isSequence(value);
  if (!variable && names.length === 1) {
    return (input, frame) => {
      if (isList(input)) return general(input, frame);
      const value = fieldOf(input, first);
      return isFinal(value) ? value : general(input, frame);
    };
  }

  // Results are memoized, since an expression like `id in $$.allowed.id` walks the same list for every item.
  const walked = names.map(() => new Memo<Value>());
  return (input, frame) => {
    let value = variable ? variable(input, frame) : input;
    for (let at = 0; at < names.length; at++) {
      if (isList(value)) {
        if (value.length < WORTH_INDEXING || value.kind === 'built') return general(input, frame);
        const table = walked[at]?.tableIn(frame.run);
        if (!table?.has(value)) table?.set(value, walk(at + skipped, value, frame));
        return table?.get(value);
      }
      value = fieldOf(value, names[at] ?? '');
    }
    return isFinal(value) ? value : general(input, frame);
  };
}

function compileStep(node: Node, isFirst: boolean, isLast: boolean, compile: Compile): PathStep {
  const filters = compileFilters(node.stages ?? [], compile);
  if (node.type === 'sort') {
    const sort = compileSort(node, compile);
    return (items, frame) => filters.reduce<List>((list, filter) => filter(list, frame), sort(items, frame));
  }
  const select = compile(node);
  if (isFirst && node.consarray) {
    return (items, frame) => {
      if (!items.kind) frame.run.willMakeList(items.length);
      const list = select(items.kind ? items : sequence(items.slice()), frame);
      return isList(list) ? list : sequence(list === undefined ? [] : [list]);
    };
  }
  const evaluate: Evaluate =
    filters.length === 0
      ? select
      : (item, frame) => {
          let value = select(item, frame);
          for (const filter of filters) value = filter(value, frame);
          return value;
        };

  return (items, frame) => {
    const results: Value[] = [];
    let hasLists = false;
    for (let at = 0; at < items.length; at++) {
      frame.run.spend(1);
      const value = evaluate(items[at], frame);
      if (value === undefined) continue;
      hasLists ||= isList(value);
      results.push(value);
    }
    return hasLists ? flattened(results, isLast, frame.run) : sequence(results);
  };
}

function flattened(results: Value[], isLast: boolean, run: Run): List {
  const [only] = results;
  if (results.length === 1 && isList(only)) {
    // A list that the last step finds in the data stays a list, whatever its length.
    if (isLast && !isSequence(only)) return only;
    if (only.length > 1 && only.kind !== 'built' && only.kind !== 'tuples') return only;
  }
  const items: Value[] = [];
  for (const value of results) {
    if (isList(value) && value.kind === 'built') addItem(items, value, run);
    else addTo(items, value, run);
  }
  return sequence(items);
}
