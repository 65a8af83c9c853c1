import { LRUCache } from 'lru-cache';
import type { SharedCache } from '../store/types.ts';

/** Two for each route, of the current routes file and of earlier ones. */
const MAX_REMEMBERED = 200_000;
/** How often a node asks Redis again, which also keeps the answer from expiring there. */
const RECHECK_INTERVAL = 60_000;

/** Two digests of a route. */
export interface Fingerprints {
  /** Of its whole definition. Nodes of earlier releases know only this one, and start their keys with it. */
  definition: string;
  /** Of as much as bears on its replies. */
  replies: string;
}

interface Prefix {
  local: string;
  replies: string;
  /** What stands in its place in Redis. */
  shared: string;
  nextCheckAt: number;
  firstAnswer: Promise<void> | undefined;
}

/**
 * Names the start of each route's cache keys. Definitions that give the same replies all use the fingerprint
 * of the first one that was seen, so an edit such as a new description keeps the entries.
 */
export class KeyPrefixes {
  readonly #cache: SharedCache | undefined;
  readonly #known = new LRUCache<string, Prefix>({ maxSize: MAX_REMEMBERED, sizeCalculation: () => 1 });

  constructor(cache: SharedCache | undefined) {
    this.#cache = cache;
  }

  prefixFor({ definition, replies }: Fingerprints): string {
    const prefix = this.#known.get(replies) ??
      this.#known.get(definition) ?? {
        local: definition,
        shared: definition,
        replies,
        nextCheckAt: 0,
        firstAnswer: undefined,
      };
    if (prefix.replies !== replies) Object.assign(prefix, { replies, nextCheckAt: 0 });
    for (const name of [replies, definition, prefix.local]) this.#known.set(name, prefix);
    return prefix.local;
  }

  /** Learns which prefix the nodes use in Redis for this key's route. Only the first answer is waited for. */
  agreeOn(key: string): Promise<void> | undefined {
    const prefix = this.#prefixOf(key);
    if (!prefix || !this.#cache) return undefined;
    if (performance.now() >= prefix.nextCheckAt) {
      prefix.nextCheckAt = performance.now() + RECHECK_INTERVAL;
      const answer = this.#cache.agreeOn(prefix.replies, prefix.shared).then((agreed) => {
        if (agreed) prefix.shared = agreed;
        else Object.assign(prefix, { nextCheckAt: 0, firstAnswer: undefined });
      });
      prefix.firstAnswer ??= answer;
    }
    return prefix.firstAnswer;
  }

  /** A key as all nodes write it. */
  shared(key: string): string {
    const prefix = this.#prefixOf(key);
    return prefix ? prefix.shared + key.slice(prefix.local.length) : key;
  }

  #prefixOf(key: string): Prefix | undefined {
    const local = key.slice(0, key.indexOf(' '));
    const prefix = this.#known.get(local);
    return prefix?.local === local ? prefix : undefined;
  }
}
