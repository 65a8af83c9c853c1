import { LRUCache } from 'lru-cache';
import type { LoginStore } from './types.ts';

/** The record's own fields, its key, and its places in the tables. */
const OVERHEAD = 700;

interface Held {
  sealed: string;
  expiresAt: number;
  groups: string[];
}

/** Logins in this process. When they fill their memory, the one that was used longest ago ends. */
export class LocalLogins implements LoginStore {
  readonly #held: LRUCache<string, Held>;
  readonly #groups = new Map<string, Set<string>>();

  constructor(maxBytes: number) {
    this.#held = new LRUCache({
      maxSize: maxBytes,
      sizeCalculation: ({ sealed }) => sealed.length + OVERHEAD,
      noDisposeOnSet: true,
      dispose: ({ groups }, key) => {
        for (const group of groups)
          if (this.#groups.get(group)?.delete(key) && this.#groups.get(group)?.size === 0)
            this.#groups.delete(group);
      },
    });
  }

  get(key: string): string | undefined {
    return this.#live(key)?.sealed;
  }

  async create(key: string, sealed: string, { ttl }: { ttl: number }, groups: string[]): Promise<void> {
    if (!this.#held.set(key, { sealed, expiresAt: Date.now() + ttl, groups }).has(key)) return;
    for (const group of groups)
      this.#groups.set(group, (this.#groups.get(group) ?? new Set<string>()).add(key));
  }

  async update(key: string, sealed: string): Promise<boolean> {
    const held = this.#live(key);
    if (held) this.#held.set(key, { ...held, sealed });
    return held !== undefined;
  }

  async extend(key: string, ttl: number): Promise<void> {
    const held = this.#live(key);
    if (held) held.expiresAt = Date.now() + ttl;
  }

  async end(key: string): Promise<void> {
    this.#held.delete(key);
  }

  async endGroup(group: string): Promise<void> {
    for (const key of [...(this.#groups.get(group) ?? [])]) this.#held.delete(key);
  }

  async trimGroup(group: string, most: number, keep: string): Promise<void> {
    const members = this.#groups.get(group);
    if (!members || members.size <= most) return;
    const isLive = (key: string) => Date.now() < (this.#held.peek(key)?.expiresAt ?? 0);
    const others = [...members].filter((key) => key !== keep && isLive(key));
    const kept = new Set([keep, ...others.reverse().slice(0, most - 1)]);
    for (const key of [...members]) if (!kept.has(key)) this.#held.delete(key);
  }

  // There is no other node.
  lock = async () => true;
  unlock = async () => true;

  #live(key: string): Held | undefined {
    const held = this.#held.get(key);
    if (!held || Date.now() < held.expiresAt) return held;
    this.#held.delete(key);
    return undefined;
  }
}
