import type { Frame } from './frame.ts';
import type { Run } from './run.ts';
import { addItem, isFields, isList, namesOf, Procedure, sequence, unwrapped, type Value } from './values.ts';

function childrenOf(value: Value, run: Run): Value[] {
  if (isList(value)) return value;
  return isFields(value) ? namesOf(value, run).map((name) => value[name]) : [];
}

/** `*`: the value of each field, with lists flattened. */
export function childValues(input: Value, { run }: Frame): Value {
  const children = childrenOf(unwrapped(input), run);
  const found: Value[] = [];
  const add = (value: Value): void => {
    run.spend(1);
    if (isList(value)) value.forEach(add);
    else addItem(found, value, run);
  };
  children.forEach(add);
  // If any field is a list, the result is a list too, even with one item.
  return children.some(isList) ? found : sequence(found);
}

/** `**`: the value itself and all that is in it, at any depth. */
export function descendants(input: Value, { run }: Frame): Value {
  const found: Value[] = [];
  const visit = (value: Value): void => {
    run.spend(1);
    if (!isList(value) && !(value instanceof Procedure)) addItem(found, value, run);
    if (typeof value === 'object') childrenOf(value, run).forEach(visit);
  };
  if (input !== undefined) visit(input);
  return found.length === 1 ? found[0] : sequence(found);
}
