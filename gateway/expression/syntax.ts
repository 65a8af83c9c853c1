import jsonata from 'jsonata';
import { type ExactNumber, readNumber } from '../core/exact-number.ts';

export type Stage =
  { type: 'filter'; expr: Node; position: number } | { type: 'index'; value: string; position: number };

export interface Grouping {
  lhs: [key: Node, value: Node][];
  position?: number;
}

interface Modifiers {
  position?: number;
  /** `[…]` after anything but a step of a path. */
  predicate?: Stage[];
  /** The `[…]` filters after a step, and any `#` that follows one. */
  stages?: Stage[];
  group?: Grouping;
  /** Set by an empty `[]`, which keeps a single result as a list. */
  keepArray?: boolean;
  /** A list constructor at either end of a path. */
  consarray?: boolean;
  /** Whether the step binds a variable: `focus` by `@`, `index` by `#`, `ancestor` for a later `%`. */
  tuple?: boolean;
  focus?: string;
  index?: string;
  ancestor?: { label: string };
}

export type Node = Modifiers &
  (
    | { type: 'path'; steps: Node[]; keepSingletonArray?: boolean }
    | { type: 'name'; value: string }
    | { type: 'variable'; value: string }
    | { type: 'string'; value: string }
    | { type: 'number'; value: number | ExactNumber }
    | { type: 'value'; value: boolean | null }
    | { type: 'regex'; value: RegExp }
    | { type: 'wildcard' | 'descendant' | 'operator' }
    | { type: 'parent'; slot: { label: string } }
    | { type: 'binary'; value: string; lhs: Node; rhs: Node }
    | { type: 'unary'; value: '-'; expression: Node }
    | { type: 'unary'; value: '['; expressions: Node[] }
    | ({ type: 'unary'; value: '{' } & Grouping)
    | { type: 'block'; expressions: Node[] }
    | { type: 'bind'; lhs: { value: string }; rhs: Node }
    | { type: 'condition'; condition: Node; then: Node; else?: Node }
    | { type: 'template'; parts: (string | { expression: Node; position: number })[] }
    | { type: 'function'; procedure: Node; arguments: Node[] }
    | { type: 'partial'; procedure: Node; arguments: Node[] }
    | { type: 'apply'; lhs: Node; rhs: Node }
    | {
        type: 'lambda';
        arguments: { value: string }[];
        body: Node;
        signature?: { definition: string };
        /** Set on the wrapper that the parser puts around a call in tail position. */
        thunk?: boolean;
      }
    | { type: 'sort'; terms: { descending: boolean; expression: Node }[] }
    | { type: 'transform'; pattern: Node; update: Node; delete?: Node }
  );

export type NodeOf<Type extends Node['type']> = Extract<Node, { type: Type }>;

/** Parses with the jsonata library, and throws its syntax errors. */
export function parse(source: string): Node {
  // The cast is needed because the library's types leave out most of its tree's fields.
  const tree = jsonata(source).ast() as unknown as Node;
  const nodes = nodesIn(tree);
  const regexes = nodes.filter((node) => node.type === 'regex' && node.value instanceof RegExp);
  for (const node of nodes) {
    if (node.type === 'number') node.value = exactLiteral(node, source);
    // Restore regular expressions. The parser copies the left side of `??` and `?:` through JSON, which
    // empties them.
    else if (node.type === 'regex')
      Object.assign(
        node,
        regexes.find(({ position }) => position === node.position),
      );
    // Intern the string by using it as a key, so that V8 compares and looks it up faster.
    else if (node.type === 'name' || node.type === 'variable' || node.type === 'string')
      node.value = Object.keys({ [node.value]: true })[0] ?? node.value;
  }
  return tree;
}

/** Reads a number literal again from the source, with all its digits. The parser rounds it to a double. */
function exactLiteral({ value, position }: NodeOf<'number'>, source: string): number | ExactNumber {
  const before = source.slice(Math.max(0, (position ?? 0) - 400), position);
  const [digits = ''] = /(?<!\d)\d+(?:\.\d+)?(?:e[+-]?\d+)?$/i.exec(before) ?? [];
  if (!digits || Number(digits) !== Math.abs(Number(value)) || value === 0) return value;
  return readNumber(Number(value) < 0 ? `-${digits}` : digits);
}

const isNode = (value: unknown): value is Node =>
  typeof value === 'object' && value !== null && 'type' in value && !/^(filter|index)$/.test(`${value.type}`);

/** The direct children of a node, including those in its modifiers. */
export function childrenOf(node: object): Node[] {
  return Object.values(node).flatMap((part: unknown) => {
    if (typeof part !== 'object' || part === null) return [];
    return isNode(part) ? [part] : childrenOf(part);
  });
}

export function nodesIn(node: Node, found: Node[] = []): Node[] {
  found.push(node);
  for (const child of childrenOf(node)) nodesIn(child, found);
  return found;
}

export function isUnmodified(node: Node): boolean {
  return !(node.predicate || node.stages || node.group || node.keepArray || node.tuple);
}

export const isConstant = ({ type }: Node) => type === 'string' || type === 'number' || type === 'value';

export const isPlainName = (node: Node): node is NodeOf<'name'> => node.type === 'name' && isUnmodified(node);

/** Whether a node gives the same result for every item of a list. Returns false when that is not obvious. */
export function ignoresInput(node: Node): boolean {
  if (!isUnmodified(node)) return false;
  if (node.type === 'variable') return node.value !== '';
  if (node.type === 'path')
    return node.steps.every((step, at) =>
      at === 0 ? step.type === 'variable' && ignoresInput(step) : isPlainName(step),
    );
  const combines =
    node.type === 'unary' ? node.value !== '{' : node.type === 'binary' || node.type === 'block';
  return isConstant(node) || (combines && childrenOf(node).every(ignoresInput));
}
