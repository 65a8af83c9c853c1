import { childrenOf, type Node, parse } from './syntax.ts';

/**
 * The fields of the input's `parent` that an expression names: `a` and `b` for `steps.a.x > $$.steps.b.x`.
 * `undefined` among them stands for a use of `parent` that names none, such as `steps.*`.
 */
export function fieldsRead(source: string, parent: string): (string | undefined)[] {
  const visit = (node: Node, atRoot: boolean): (string | undefined)[] => {
    const { predicate, stages, group, ...bare } = node;
    const inModifiers = childrenOf({ predicate, stages, group }).flatMap((child) => visit(child, false));
    if (node.type !== 'path')
      return [...inModifiers, ...childrenOf(bare).flatMap((child) => visit(child, atRoot))];

    const [head] = node.steps;
    const startsAtRoot = head?.type === 'variable' && (head.value === '$' || (head.value === '' && atRoot));
    const [first, second] = startsAtRoot ? node.steps.slice(1) : atRoot ? node.steps : [];
    const own =
      first?.type === 'name' && first.value === parent
        ? [second?.type === 'name' ? second.value : undefined]
        : [];
    return [...own, ...inModifiers, ...node.steps.flatMap((step, at) => visit(step, atRoot && at === 0))];
  };
  return [...new Set(visit(parse(source), true))];
}
