import { ExpressionError } from './errors.ts';
import type { Compile, Evaluate } from './frame.ts';
import type { Run } from './run.ts';
import { childrenOf, type Grouping, isConstant, isUnmodified, type Node } from './syntax.ts';
import {
  addTo,
  asList,
  type Fields,
  isList,
  joined,
  mapItems,
  marked,
  setField,
  Tuple,
  type Value,
} from './values.ts';

/** Keys that the jsonata library uses internally, and that an expression may therefore not set. */
const RESERVED = new Set(['_jsonata_lambda', '_jsonata_function']);

const isListConstructor = (node: Node) => node.type === 'unary' && node.value === '[';

const isRange = (node: Node) => node.type === 'binary' && node.value === '..' && isUnmodified(node);

/** Compiles `[1..n]`. The range's list is new and may be huge, so it is not copied. */
function compileRangeList(range: Evaluate): Evaluate {
  return (input, frame) => range(input, frame) ?? [];
}

export function compileList(items: Node[], inPath: boolean, compile: Compile): Evaluate {
  const [only] = items;
  if (only && items.length === 1 && isRange(only) && !inPath) return compileRangeList(compile(only));
  const members = items.map((item) => ({ evaluate: compile(item), nests: isListConstructor(item) }));
  return (input, frame) => {
    const list: Value[] = [];
    for (const { evaluate, nests } of members) {
      const value = evaluate(input, frame);
      if (nests && value !== undefined) list.push(value);
      else addTo(list, value, frame.run);
    }
    return inPath ? marked(list, 'built') : list;
  };
}

/** Compiles `{…}`. It groups a list's items by key, and evaluates each value expression on its group. */
export function compileObject({ lhs, position }: Grouping, compile: Compile): Evaluate {
  const pairs = lhs.map(([key, value]) => ({ key: compile(key), value: compile(value) }));

  const group: Evaluate = (input, frame) => {
    const { run } = frame;
    const items = asList(input);
    const hasTuples = items.kind === 'tuples';
    const groups = new Map<string, { pair: (typeof pairs)[number]; items: Value[] }>();
    // An empty input still gives an object, with the keys that are literals.
    for (const item of items.length > 0 || hasTuples ? items : [undefined]) {
      run.spend(1);
      for (const pair of pairs) {
        const key = item instanceof Tuple ? pair.key(item.item, frame.with(item)) : pair.key(item, frame);
        if (key === undefined) continue;
        if (typeof key !== 'string') throw new ExpressionError('T1003', position);
        run.willRead(key);
        const known = groups.get(key);
        if (known?.pair === pair) known.items.push(item);
        else if (known) throw new ExpressionError('D1009', position);
        else if (RESERVED.has(key)) throw new ExpressionError('D1013', position);
        else groups.set(key, { pair, items: [item] });
      }
    }
    const fields: Fields = {};
    for (const [key, { pair, items: members }] of groups) {
      run.spend(1);
      const tuple = hasTuples
        ? merged(
            members.filter((member) => member instanceof Tuple),
            run,
          )
        : undefined;
      const value = tuple
        ? pair.value(tuple.item, frame.with(tuple))
        : pair.value(joined(members, run), frame);
      if (value !== undefined) setField(fields, key, value);
    }
    return fields;
  };

  const names = lhs.flatMap(([key]) => (key.type === 'string' && isUnmodified(key) ? key.value : []));
  const arePlain = names.every((name) => !RESERVED.has(name) && name !== '__proto__');
  if (!arePlain || new Set(names).size < lhs.length) return group;

  const named = pairs.map(({ value }, at) => ({ name: names[at] ?? '', evaluate: value }));
  return (input, frame) => {
    if (isList(input) && input.kind === 'tuples') return group(input, frame);
    // Every item of a list has the same literal keys, so each key's group is the whole list.
    const context = isList(input) ? joined(input, frame.run) : input;
    const fields: Fields = {};
    for (const { name, evaluate } of named) {
      const value = evaluate(context, frame);
      if (value !== undefined) fields[name] = value;
    }
    return fields;
  };
}

/** Merges a group's tuples into one, in which each variable holds the values from all of them. */
function merged(tuples: Tuple[], run: Run): Tuple {
  const gather = (read: (tuple: Tuple) => Value) => joined(mapItems(tuples, run, read), run);
  const names = [...new Set(tuples[0]?.names)];
  const values = names.map((name) => gather((tuple) => tuple.values[tuple.names.lastIndexOf(name)]));
  return new Tuple(
    gather(({ item }) => item),
    names,
    values,
  );
}

function isLiteral(node: Node): boolean {
  if (!isUnmodified(node)) return false;
  if (node.type === 'unary') return node.value !== '-' && childrenOf(node).every(isLiteral);
  return isConstant(node);
}

/** Builds a list or object literal only once. Sharing it is safe, since values are never changed. */
export function builtOnce(node: Node, build: Evaluate): Evaluate {
  if (!isLiteral(node)) return build;
  let value: Value;
  return (_, frame) => {
    value ??= build(undefined, frame);
    return value;
  };
}
