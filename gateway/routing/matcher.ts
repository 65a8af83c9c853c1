import { GatewayError } from '../core/errors.ts';
import { remembered } from '../core/remembered.ts';
import type { Segment } from './pattern.ts';

interface Leaf<T> {
  value: T;
  segments: Segment[];
  methods: readonly string[];
}

class Node<T> {
  readonly statics = new Map<string, Node<T>>();
  dynamic: Node<T> | undefined;
  readonly exact: Leaf<T>[] = [];
  readonly catchAll: Leaf<T>[] = [];
  readonly optionalCatchAll: Leaf<T>[] = [];
}

export type Match<T> =
  | { found: true; value: T; params: Record<string, string>; remainder: string }
  | { found: false; value: T; allowed: string[] };

/** A tree of path segments, so the time to match does not grow with the number of routes. */
export class Matcher<T> {
  readonly #root = new Node<T>();

  add(segments: Segment[], methods: readonly string[], value: T): void {
    const leaf = { value, segments, methods };
    let node = this.#root;
    for (const segment of segments) {
      if (segment.kind === 'static') {
        node = remembered(node.statics, segment.text, () => new Node<T>());
      } else if (segment.kind === 'dynamic') {
        node.dynamic ??= new Node<T>();
        node = node.dynamic;
      } else {
        node[segment.kind].push(leaf);
        if (segment.kind === 'optionalCatchAll') node.catchAll.push(leaf);
        return;
      }
    }
    node.exact.push(leaf);
  }

  /**
   * Finds the most specific pattern for a path. If that pattern lacks the method, the request is refused and
   * does not fall through to a catch-all, which may have weaker guards. For the same reason `//a`, `/a/` and
   * `/%61` all match `/a`.
   */
  match(path: string, method: string): Match<T> | undefined {
    const parts: string[] = [];
    const ends: number[] = [];
    for (let start = 1; start < path.length; ) {
      const slash = path.indexOf('/', start);
      const end = slash === -1 ? path.length : slash;
      if (end > start) {
        parts.push(decode(path.slice(start, end)));
        ends.push(end);
      }
      start = end + 1;
    }
    const leaves = descend(this.#root, parts, 0);
    if (!leaves?.[0]) return undefined;
    const leaf = leaves.find(({ methods }) => methods.includes(method));
    if (!leaf) return { found: false, value: leaves[0].value, allowed: leaves.flatMap((l) => l.methods) };

    const params: Record<string, string> = {};
    let remainder = '';
    leaf.segments.forEach((segment, index) => {
      if (segment.kind === 'static') return;
      const part = parts[index];
      if (segment.kind !== 'dynamic') remainder = path.slice(ends[index - 1] ?? 0);
      if (part !== undefined) params[segment.name] = remainder ? decode(remainder.slice(1)) : part;
    });
    return { found: true, value: leaf.value, params, remainder };
  }
}

function descend<T>(node: Node<T>, parts: string[], index: number): Leaf<T>[] | undefined {
  const part = parts[index];
  if (part === undefined) return nonEmpty(node.exact) ?? nonEmpty(node.optionalCatchAll);
  const fixed = node.statics.get(part);
  return (
    (fixed && descend(fixed, parts, index + 1)) ??
    (node.dynamic && descend(node.dynamic, parts, index + 1)) ??
    nonEmpty(node.catchAll)
  );
}

function nonEmpty<T>(list: T[]): T[] | undefined {
  return list.length > 0 ? list : undefined;
}

function decode(text: string): string {
  try {
    return text.includes('%') ? decodeURIComponent(text) : text;
  } catch {
    throw new GatewayError('invalid_request', 'The path has a malformed % escape.');
  }
}
