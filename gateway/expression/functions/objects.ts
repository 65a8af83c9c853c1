import { spend } from '../run.ts';
import {
  addTo,
  type Fields,
  isFields,
  isList,
  isTrue,
  lookUp,
  Procedure,
  sequence,
  setField,
  unwrapped,
  type Value,
} from '../values.ts';
import { visit } from './lists.ts';

function entriesOf(fields: Fields | undefined): [string, Value][] {
  const entries = Object.entries(fields ?? {});
  spend(entries.length);
  return entries;
}

function collectKeys(value: Value, names: Fields): Fields {
  spend(1);
  if (isList(value)) for (const item of value) collectKeys(item, names);
  else if (isFields(value)) for (const [name] of entriesOf(value)) setField(names, name, true);
  return names;
}

function spread(value: Value): Value {
  if (isFields(value)) return sequence(entriesOf(value).map(([name, field]) => ({ [name]: field })));
  if (!isList(value)) return value;
  const all: Value[] = [];
  for (const item of value) addTo(all, spread(item));
  return value.length > 0 ? all : sequence(all);
}

/** A deep copy. Each list and object of it is added to `parts`. */
export function clone(value: Value, parts?: Set<Value>): Value {
  spend(1);
  let copy = value instanceof Procedure ? '' : value;
  if (isList(value)) copy = value.map((item) => clone(item, parts) ?? null);
  else if (isFields(value))
    copy = Object.fromEntries(Object.entries(value).map(([name, field]) => [name, clone(field, parts)]));
  if (copy !== value) parts?.add(copy);
  return copy;
}

export const OBJECT_FUNCTIONS = {
  keys: (value: Value) => sequence(Object.keys(isFields(value) ? value : collectKeys(value, {}))),
  lookup: (value: Value, name: string | undefined) => (name === undefined ? undefined : lookUp(value, name)),
  spread,
  clone: (value: Value) => clone(unwrapped(value)),

  merge(objects: Fields[] | undefined) {
    if (!objects) return undefined;
    const all: Fields = {};
    for (const fields of objects) for (const [name, value] of entriesOf(fields)) setField(all, name, value);
    return all;
  },

  each: (fields: Fields | undefined, change: Procedure) =>
    sequence(
      entriesOf(fields)
        .map(([name, value]) => visit(change, value, name, fields))
        .filter((result) => result !== undefined),
    ),

  sift(fields: Fields | undefined, test?: Procedure) {
    const kept = entriesOf(fields).filter(
      ([name, value]) => test && isTrue(visit(test, value, name, fields)),
    );
    return kept.length > 0 ? Object.fromEntries(kept) : undefined;
  },
};
