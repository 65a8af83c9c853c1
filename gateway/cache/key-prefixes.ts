import { LRUCache } from 'lru-cache';
import type { SharedCache } from '../store/types.ts';

/**
 * The most fingerprints that are remembered. Each route has two, and those of earlier routes files count too.
 */
const MAX_REMEMBERED = 200_000;
/** How often a node confirms a prefix with Redis, which also keeps the prefix from expiring there. */
const RECHECK_INTERVAL = 60_000;

/** Two digests of a route. */
export interface Fingerprints {
  /**
   * The digest of the whole definition. Nodes of earlier releases know only this one, and start keys with it.
   */
  definition: string;
  /** The digest of only those settings that affect the route's replies. */
  replies: string;
}

interface Prefix {
  local: string;
  replies: string;
  /** The prefix that replaces `local` in Redis keys. */
  shared: string;
  nextCheckAt: number;
  firstAnswer: Promise<void> | undefined;
}

/**
 * Chooses the prefix of each route's cache keys. Definitions that give the same replies all use the
 * fingerprint of the first one that was seen, so an edit such as a new description keeps the entries.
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

  /** Asks Redis which prefix the nodes use for this key's route. Callers wait only for the first answer. */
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

  /** Converts a local key to the key that all nodes use in Redis. */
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
