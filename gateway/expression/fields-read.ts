import { childrenOf, type Node, nodesIn, parse } from './syntax.ts';

/** The start of a path in an expression: `user` and `sub` for `user.sub`, `$.user.sub` or `$user.sub`. */
export interface Reference {
  name: string;
  /** The next name in the path, if there is one. */
  field: string | undefined;
  /**
   * Where the name is looked up. `input` is a bare name at the top level, and `explicit` one after `$.` or
   * `$$.`. `item` is a bare name inside a filter or a mapping. `variable` is one that the expression does not bind.
   */
  from: 'input' | 'explicit' | 'item' | 'variable';
  /** The variables on the other side of the binary operator, if the name is an operand of one. */
  comparedWith: string[];
  /** Whether the name is called as a function. */
  isCalled: boolean;
  /** The variables that the expression binds anywhere. */
  bound: string[];
  /** Where the name ends in the source. */
  end: number;
}

export function referencesIn(source: string): Reference[] {
  const tree = parse(source);
  const nodes = nodesIn(tree);
  const bound = nodes.flatMap(variablesBoundBy);
  const callees = new Set(nodes.flatMap(calleeOf));
  const found: Reference[] = [];

  const visit = (node: Node, atRoot: boolean, comparedWith: string[] = []): void => {
    const { predicate, stages, group, ...bare } = node;
    const start = startOf(node, atRoot);
    if (start) found.push({ ...start, comparedWith, bound, isCalled: callees.has(node) });
    for (const child of childrenOf({ predicate, stages, group })) visit(child, false);

    if (node.type === 'path') {
      for (const [index, step] of node.steps.entries()) visit(step, atRoot && index === 0);
    } else if (node.type === 'binary' && node.value !== 'and' && node.value !== 'or') {
      visit(node.lhs, atRoot, variablesAtStart(node.rhs));
      visit(node.rhs, atRoot, variablesAtStart(node.lhs));
    } else {
      // The parts of a transform read the value that it is applied to.
      for (const child of childrenOf(bare)) visit(child, atRoot && node.type !== 'transform');
    }
  };
  visit(tree, true);
  return found.filter(({ from, name }) => from !== 'variable' || !bound.includes(name));
}

function startOf(
  node: Node,
  atRoot: boolean,
): Omit<Reference, 'comparedWith' | 'bound' | 'isCalled'> | undefined {
  if (node.type !== 'path' && node.type !== 'variable') return undefined;
  const steps = node.type === 'path' ? node.steps : [node];
  const [head] = steps;
  const startsAtRoot = head?.type === 'variable' && (head.value === '$' || (head.value === '' && atRoot));
  const [first, second] = startsAtRoot ? steps.slice(1) : steps;
  if (first?.type !== 'name' && first?.type !== 'variable') return undefined;

  const field = second?.type === 'name' ? second.value : undefined;
  const start = { name: first.value, field, end: first.position ?? 0 };
  if (first.type === 'variable') return { ...start, from: 'variable' };
  if (startsAtRoot) return { ...start, from: 'explicit' };
  return { ...start, from: atRoot ? 'input' : 'item' };
}

function variablesAtStart(node: Node): string[] {
  const start = startOf(node, false);
  return start?.from === 'variable' ? [start.name] : [];
}

function calleeOf(node: Node): Node[] {
  if (node.type === 'function' || node.type === 'partial') return [node.procedure];
  return node.type === 'apply' ? [node.rhs] : [];
}

function variablesBoundBy(node: Node): string[] {
  if (node.type === 'bind') return [node.lhs.value];
  if (node.type === 'lambda') return node.arguments.map(({ value }) => value);
  const late = (node.stages ?? []).flatMap((stage) => (stage.type === 'index' ? stage.value : []));
  return [node.focus, node.index, ...late].filter((name) => name !== undefined);
}

/**
 * The fields of the input's `parent` that an expression reads: `a` and `b` for `steps.a.x > $$.steps.b.x`.
 * The list includes `undefined` if `parent` is used without a field, as in `steps.*`.
 */
export function fieldsRead(source: string, parent: string): (string | undefined)[] {
  const ofInput = referencesIn(source).filter(({ from }) => from === 'input' || from === 'explicit');
  return [...new Set(ofInput.filter(({ name }) => name === parent).map(({ field }) => field))];
}
