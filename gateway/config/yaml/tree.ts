import { isAlias, isMap, isNode, isScalar, isSeq, type Node, type YAMLMap } from 'yaml';

export type Path = readonly (string | number)[];

export interface Entry {
  key: Node;
  value: unknown;
}

export interface Fault {
  offset: number;
  message: string;
  hint?: string;
}

/** What aliases may add to a file, in values; long text counts as several. */
const MAX_ALIASED_WEIGHT = 2_000_000;
export const MAX_DEPTH = 100;

interface Measure {
  weight: number;
  height: number;
}

export const offsetOf = (node: unknown): number => (isNode(node) ? (node.range?.[0] ?? 0) : 0);

/**
 * A YAML document with its aliases and merge keys followed. The library's own alias look-up and
 * duplicate check are both quadratic, which a file with thousands of routes cannot afford.
 */
export class Tree {
  readonly root: unknown;
  readonly faults: Fault[] = [];
  /** A fault ended the walk, so part of the document is unread. */
  stopped = false;
  /** What aliases have added, here and in the files of the same load that were read before. */
  aliasedWeight: number;
  readonly #anchors = new Map<string, Node>();
  readonly #measures = new Map<Node, Measure>();
  readonly #targets = new Map<Node, Node>();
  readonly #entries = new Map<YAMLMap, Map<string, Entry>>();

  constructor(root: unknown, aliasedWeight: number) {
    this.aliasedWeight = aliasedWeight;
    this.root = root;
    this.#visit(root, 0);
  }

  follow(node: unknown): unknown {
    return isAlias(node) ? this.#targets.get(node) : node;
  }

  entries(node: unknown): Map<string, Entry> | undefined {
    const target = this.follow(node);
    return isMap(target) ? this.#entries.get(target) : undefined;
  }

  /** The entry at a path or, where the file has none, the last one on the way there. */
  find(path: Path): { key?: Node; value: unknown; exact: boolean } {
    let key: Node | undefined;
    let value = this.follow(this.root);
    for (const step of path) {
      // A single value may stand for a list of one.
      if (typeof step === 'number' && !isSeq(value)) continue;
      const entry = isSeq(value) ? undefined : this.entries(value)?.get(String(step));
      const next = isSeq(value) && typeof step === 'number' ? value.items[step] : entry?.value;
      if (next === undefined) return { key, value, exact: false };
      [key, value] = [entry?.key, this.follow(next)];
    }
    return { key, value, exact: true };
  }

  /** Whether a key is written with nothing after it. */
  isEmpty(path: Path): boolean {
    const { value, exact } = this.find(path);
    return exact && (value === null || (isScalar(value) && value.value === null));
  }

  #fault(node: unknown, message: string, hint?: string): void {
    this.faults.push({ offset: offsetOf(node), message, hint });
  }

  #stop(node: unknown, message: string, hint?: string): Measure {
    if (!this.stopped) this.#fault(node, message, hint);
    this.stopped = true;
    return { weight: 0, height: 0 };
  }

  #visit(node: unknown, depth: number): Measure {
    if (!isNode(node) || this.stopped) return { weight: 0, height: 0 };
    if (isAlias(node)) {
      const target = this.#anchors.get(node.source);
      const measure = target && this.#measures.get(target);
      if (!target)
        return this.#stop(node, 'no anchor above has this name', 'Put text that starts with * in quotes.');
      if (!measure) return this.#stop(node, 'this alias is inside its own anchor');
      this.#targets.set(node, target);
      this.aliasedWeight += measure.weight;
      if (this.aliasedWeight > MAX_ALIASED_WEIGHT) {
        return this.#stop(node, `aliases expand to more than ${MAX_ALIASED_WEIGHT} values`);
      }
      if (depth + measure.height <= MAX_DEPTH) return measure;
    }
    if (depth > MAX_DEPTH || isAlias(node))
      return this.#stop(node, `values are nested more than ${MAX_DEPTH} deep`);

    if (node.anchor) this.#anchors.set(node.anchor, node);
    const measure = { weight: isScalar(node) ? 1 + ((node.source?.length ?? 0) >> 5) : 1, height: 0 };
    const children = isMap(node)
      ? node.items.flatMap(({ key, value }) => [key, value])
      : isSeq(node)
        ? node.items
        : [];
    for (const child of children) {
      const { weight, height } = this.#visit(child, depth + 1);
      measure.weight += weight;
      measure.height = Math.max(measure.height, height + 1);
    }
    if (isMap(node) && !this.stopped) this.#entries.set(node, this.#index(node));
    if (node.anchor) this.#measures.set(node, measure);
    return measure;
  }

  #index(map: YAMLMap): Map<string, Entry> {
    const entries = new Map<string, Entry>();
    const merged: unknown[] = [];
    for (const pair of map.items) {
      const key = this.follow(pair.key);
      const name = isScalar(key) ? (key.source ?? '') : '';
      if (!isScalar(key) || name === '') this.#fault(pair.key ?? map, 'a key must be plain text');
      else if (name === '<<' && key.type === 'PLAIN') merged.push(pair.value);
      else if (name === '__proto__') this.#fault(key, '"__proto__" cannot be a key');
      else if (entries.has(name))
        this.#fault(key, `duplicate key "${name}"`, 'Remove or rename one of the two.');
      else entries.set(name, { key, value: pair.value });
    }
    for (const source of merged) {
      const target = this.follow(source);
      for (const item of isSeq(target) ? target.items : [source]) {
        const inherited = this.entries(item);
        if (!inherited) this.#fault(item, 'only a mapping can be merged with <<');
        for (const [name, entry] of inherited ?? []) if (!entries.has(name)) entries.set(name, entry);
      }
    }
    return entries;
  }
}
