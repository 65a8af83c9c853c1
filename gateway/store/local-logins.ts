import { LRUCache } from 'lru-cache';
import type { LoginStore } from './types.ts';

/** The record's own fields, its key, and its places in the tables. */
const OVERHEAD = 700;
/** A user with more logins than this loses some before anybody else does. */
const FAIR_SHARE = 5;

const sizeOf = (sealed: string) => sealed.length + OVERHEAD;

interface Held {
  sealed: string;
  expiresAt: number;
  groups: string[];
  /** Higher for a login that was used later. */
  lastUse: number;
}

/** Logins in this process. When they fill their memory, those that were used longest ago end. */
export class LocalLogins implements LoginStore {
  readonly #held: LRUCache<string, Held>;
  readonly #groups = new Map<string, Set<string>>();
  /** The groups that have more than their fair share. */
  readonly #crowded = new Set<string>();
  #uses = 0;

  constructor(maxBytes: number) {
    this.#held = new LRUCache({
      maxSize: maxBytes,
      sizeCalculation: ({ sealed }) => sizeOf(sealed),
      noDisposeOnSet: true,
      dispose: ({ groups }, key) => {
        for (const group of groups) this.#leave(group, key);
      },
    });
  }

  get(key: string): string | undefined {
    return this.#live(key)?.sealed;
  }

  async create(key: string, sealed: string, { ttl }: { ttl: number }, groups: string[]): Promise<void> {
    this.#makeRoom(sizeOf(sealed));
    this.#held.set(key, { sealed, expiresAt: Date.now() + ttl, groups, lastUse: ++this.#uses });
    if (!this.#held.has(key)) return;
    for (const group of groups) this.#join(group, key);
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

  async end(key: string): Promise<boolean> {
    return this.#held.delete(key);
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

  #join(group: string, key: string): void {
    const members = (this.#groups.get(group) ?? new Set<string>()).add(key);
    this.#groups.set(group, members);
    if (members.size > FAIR_SHARE) this.#crowded.add(group);
  }

  #leave(group: string, key: string): void {
    const members = this.#groups.get(group);
    if (!members?.delete(key)) return;
    if (members.size <= FAIR_SHARE) this.#crowded.delete(group);
    if (members.size === 0) this.#groups.delete(group);
  }

  /** Keeps one account that signs in again and again from pushing others out. The table frees any more itself. */
  #makeRoom(size: number): void {
    while (this.#held.calculatedSize + size > this.#held.maxSize) {
      const key = this.#oldestIfExpired() ?? this.#oldestOfCrowdedGroup();
      if (key === undefined) return;
      this.#held.delete(key);
    }
  }

  #oldestIfExpired(): string | undefined {
    const [key] = this.#held.rkeys();
    const held = key === undefined ? undefined : this.#held.peek(key);
    return held && held.expiresAt <= Date.now() ? key : undefined;
  }

  #oldestOfCrowdedGroup(): string | undefined {
    const [group] = this.#crowded;
    if (group === undefined) return undefined;
    const lastUse = (key: string) => this.#held.peek(key)?.lastUse ?? 0;
    return [...(this.#groups.get(group) ?? [])].sort((a, b) => lastUse(a) - lastUse(b))[0];
  }

  #live(key: string): Held | undefined {
    const held = this.#held.get(key);
    if (!held) return undefined;
    held.lastUse = ++this.#uses;
    if (Date.now() < held.expiresAt) return held;
    this.#held.delete(key);
    return undefined;
  }
}
