import { checkLength, spend } from './run.ts';
import { isFields, isList, Procedure, sequence, unwrapped, type Value } from './values.ts';

/** `*`: the value of each field, with lists flattened. */
export function childValues(input: Value): Value {
  const parent = unwrapped(input);
  const children = isList(parent) ? parent : isFields(parent) ? Object.values(parent) : [];
  const found: Value[] = [];
  const add = (value: Value): void => {
    spend(1);
    if (isList(value)) value.forEach(add);
    else checkLength(found.push(value));
  };
  children.forEach(add);
  // Once a list is among them the result is a list, even of one item.
  return children.some(isList) ? found : sequence(found);
}

/** `**`: the value itself and all that is in it, at any depth. */
export function descendants(input: Value): Value {
  const found: Value[] = [];
  const visit = (value: Value): void => {
    spend(1);
    if (isList(value)) value.forEach(visit);
    else if (!(value instanceof Procedure)) checkLength(found.push(value));
    if (isFields(value)) Object.values(value).forEach(visit);
  };
  if (input !== undefined) visit(input);
  return found.length === 1 ? found[0] : sequence(found);
}
