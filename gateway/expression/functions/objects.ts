import type { Run } from '../run.ts';
import {
  addTo,
  type Fields,
  isFields,
  isList,
  isTrue,
  lookUp,
  mapItems,
  namesOf,
  Procedure,
  sequence,
  setField,
  unwrapped,
  type Value,
} from '../values.ts';
import { invokeCallback } from './lists.ts';

function copyFields(from: Fields, to: Fields, run: Run, change = (value: Value) => value): Fields {
  for (const name of namesOf(from, run)) {
    run.spend(1);
    run.willRead(name);
    setField(to, name, change(from[name]));
  }
  return to;
}

/** Gives `found` a field for each name in an object, or in the objects of a list at any depth. */
function collectKeys(value: Value, found: Fields, run: Run): Fields {
  run.spend(1);
  if (isList(value)) for (const item of value) collectKeys(item, found, run);
  else if (isFields(value)) copyFields(value, found, run);
  return found;
}

function spread(run: Run, value: Value): Value {
  run.spend(1);
  if (isFields(value))
    return sequence(mapItems(namesOf(value, run), run, (name) => ({ [name]: value[name] })));
  if (!isList(value)) return value;
  const all: Value[] = [];
  for (const item of value) addTo(all, spread(run, item), run);
  return value.length > 0 ? all : sequence(all);
}

/** Makes a deep copy, and adds each object in the copy to `objects`. */
export function clone(value: Value, run: Run, objects?: Set<Value>): Value {
  if (value instanceof Procedure) return '';
  if (isList(value)) return mapItems(value, run, (item) => clone(item, run, objects) ?? null);
  if (!isFields(value)) return value;
  const copy = copyFields(value, {}, run, (field) => clone(field, run, objects));
  objects?.add(copy);
  return copy;
}

export const OBJECT_FUNCTIONS = {
  keys: (run: Run, value: Value) =>
    sequence(namesOf(isFields(value) ? value : collectKeys(value, {}, run), run)),
  lookup: (run: Run, value: Value, name?: string) =>
    name === undefined ? undefined : lookUp(value, name, run),
  spread,
  clone: (run: Run, value: Value) => clone(unwrapped(value), run),

  merge(run: Run, objects: Fields[] | undefined) {
    if (!objects) return undefined;
    const all: Fields = {};
    for (const fields of objects) copyFields(fields, all, run);
    return all;
  },

  each(run: Run, fields: Fields | undefined, change: Procedure) {
    if (!fields) return undefined;
    const results = namesOf(fields, run).map((name) =>
      invokeCallback(change, fields[name], name, fields, run),
    );
    return sequence(results.filter((result) => result !== undefined));
  },

  sift(run: Run, fields: Fields | undefined, test?: Procedure) {
    if (!fields || !test) return undefined;
    let kept: Fields | undefined;
    for (const name of namesOf(fields, run)) {
      if (!isTrue(invokeCallback(test, fields[name], name, fields, run), run)) continue;
      kept ??= {};
      setField(kept, name, fields[name]);
    }
    return kept;
  },
};
