import { isPlainName, isUnmodified, type Node, type NodeOf } from '../../expression/syntax.ts';
import { functionOf } from './calls.ts';
import { type Context, typeOf } from './context.ts';
import { objectsIn, overlaid } from './object-functions.ts';
import {
  ANYTHING,
  has,
  isUnknown,
  type ListType,
  lazy,
  literal,
  mapType,
  mayBeNothing,
  NOTHING,
  NULL,
  type ObjectType,
  objectOf,
  type Type,
} from './type.ts';
import { fieldOf, MAX_NESTING } from './values.ts';

/** The type of a deep copy, in which every list is plain and every function is an empty string. */
export function cloned(type: Type): Type {
  return mapType(type, (one) => {
    if (one.kind === 'function') return literal('');
    if ('origin' in one && one.origin) return [one];
    if (one.kind === 'list') {
      const items = lazy(() =>
        mapType(cloned(one.items()), (item) => (item.kind === 'nothing' ? NULL : [item])),
      );
      return [{ ...one, form: 'plain', items, positions: undefined }];
    }
    if (one.kind !== 'object') return [one];
    const fields = lazy(() => new Map([...one.fields()].map(([name, field]) => [name, cloned(field)])));
    return [{ ...one, fields, rest: lazy(() => cloned(one.rest())) }];
  });
}

/**
 * Infers `| pattern | update, delete |`. The pattern must be `$` or plain names, and the names to delete must
 * be literals; otherwise the result is unknown.
 */
export function inferTransform(node: NodeOf<'transform'>, context: Context): Type {
  const path = namesIn(node.pattern);
  const deleted = node.delete ? textsIn(node.delete) : [];
  if (!path || !deleted) return functionOf(1, () => ANYTHING);

  const change = (match: ObjectType): ObjectType => {
    const update = typeOf(node.update, { ...context, input: [match] });
    const changed = overlaid(match, objectsIn(update), !mayBeNothing(update));
    const kept = [...changed.fields()].filter(([name]) => !deleted.includes(name));
    return { ...changed, ...objectOf(new Map(kept), changed.rest()) };
  };
  return functionOf(1, ([value = NOTHING]) => {
    const copy = cloned(value);
    // The pattern is inferred only so that its field names get checked.
    typeOf(node.pattern, { ...context, input: copy });
    return changedAt(copy, path, change);
  });
}

function namesIn(pattern: Node): string[] | undefined {
  if (!isUnmodified(pattern)) return undefined;
  if (pattern.type === 'variable') return pattern.value === '' ? [] : undefined;
  if (pattern.type !== 'path' || !pattern.steps.every(isPlainName)) return undefined;
  return pattern.steps.map(({ value }) => value);
}

function textsIn(node: Node): string[] | undefined {
  const members = node.type === 'unary' && node.value === '[' ? node.expressions : [node];
  const texts = members.flatMap((member) => (member.type === 'string' ? member.value : []));
  return texts.length === members.length && [node, ...members].every(isUnmodified) ? texts : undefined;
}

function changedAt(type: Type, path: string[], change: (match: ObjectType) => ObjectType, depth = 0): Type {
  const [name, ...rest] = path;
  const inList = (list: ListType): Type => {
    // Whether the engine matches inside a nested list depends on how many results the path has, so that is unknown.
    if (depth === MAX_NESTING || (name === undefined && has(list.items(), 'list'))) return ANYTHING;
    const items = changedAt(list.items(), path, change, depth + 1);
    return [{ ...list, origin: undefined, positions: undefined, items: () => items }];
  };
  return mapType(type, (one) => {
    if (isUnknown(one)) return ANYTHING;
    if (one.kind === 'list') return inList(one);
    if (one.kind !== 'object') return [one];
    if (name === undefined) return [change(one)];
    const fields = new Map(one.fields()).set(name, changedAt(fieldOf(one, name), rest, change));
    return [{ ...one, origin: undefined, fields: () => fields }];
  });
}
