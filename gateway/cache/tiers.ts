import { LRUCache } from 'lru-cache';
import { digest } from '../core/digest.ts';
import type { PurgeMark, Store } from '../store/types.ts';
import { KeyPrefixes } from './key-prefixes.ts';
import { parsedBodyOf } from './parsed-bodies.ts';
import { type CacheRecord, decodeRecord, type Entry, encodeRecord, expiryOf, type Pass } from './records.ts';
import { variantOf } from './rules/vary.ts';
import { hasTooManyTags, upstreamTagSubjects } from './tags.ts';
import type { CacheRequest } from './types.ts';

const RECORD_OVERHEAD = 1200;
const SUBJECT_SIZE = 64;
const PASS_LIFETIME = 5000;

export interface Lookup {
  /** The key at which this request's variant is, or would be, stored. */
  slot: string;
  record: Entry | Pass | undefined;
}

/** The cache's two tiers: memory, then Redis. Neither returns a record that has expired or been purged. */
export class Tiers {
  readonly prefixes: KeyPrefixes;
  readonly #store: Store;
  readonly #memory: LRUCache<string, CacheRecord>;
  /** The local purge mark at the last sweep. */
  #sweptAt = 0;

  constructor(store: Store, maxBytes: number) {
    this.prefixes = new KeyPrefixes(store.cache);
    this.#store = store;
    this.#memory = new LRUCache({ maxSize: Math.max(1, maxBytes), sizeCalculation: sizeOf });
  }

  get usage(): { entries: number; bytes: number } {
    this.#sweep();
    return { entries: this.#memory.size, bytes: this.#memory.calculatedSize };
  }

  purgedSince(mark: PurgeMark, subjects: readonly string[]): boolean {
    const { purges } = this.#store;
    return mark.local !== purges.mark.local && purges.purgedSince('local', mark.local, subjects);
  }

  inMemory(request: CacheRequest, now: number): Lookup {
    let slot = request.key;
    let record = this.#recall(slot, now);
    if (record?.kind === 'variants') {
      slot = slotOf(slot, variantOf(record.vary, request.headers));
      record = this.#recall(slot, now);
    }
    if (record?.kind === 'variants') return { slot, record: undefined };
    if (record?.kind === 'entry' && request.settings.sharedAcrossUrls && this.isPurgedFor(request, record)) {
      this.#memory.delete(slot);
      return { slot, record: undefined };
    }
    return { slot, record };
  }

  /** Whether a purge of the request's own subjects has come after the entry's fetch. */
  isPurgedFor(request: CacheRequest, { mark }: Entry): boolean {
    const { purges } = this.#store;
    if (mark.local === purges.mark.local && mark.shared >= purges.mark.shared) return false;
    const subjects = request.subjects();
    return (
      purges.purgedSince('local', mark.local, subjects) || purges.purgedSince('shared', mark.shared, subjects)
    );
  }

  /** Loads this request's record from Redis into memory if it is newer, and then looks it up in memory. */
  async inRedis(request: CacheRequest): Promise<Lookup> {
    await this.prefixes.agreeOn(request.key);
    const first = await this.#load(request.key, request);
    if (first?.kind === 'variants')
      await this.#load(slotOf(request.key, variantOf(first.vary, request.headers)), request);
    return this.inMemory(request, Date.now());
  }

  nameInRedis(slot: string): string {
    return digest(this.prefixes.shared(slot));
  }

  /** Stores an entry, unless it was purged while it was being fetched. Returns whether it was stored. */
  put(key: string, entry: Entry): boolean {
    if (this.purgedSince(entry.mark, entry.subjects)) return false;
    const isWanted = this.#store.cache && this.#outlivesPurgesElsewhere(entry);
    this.#save(slotOf(key, entry.variant), entry, isWanted);
    if (entry.variant) {
      const known = this.#memory.peek(key);
      const until = Math.max(expiryOf(entry), known?.kind === 'variants' ? known.until : 0);
      this.#save(key, { kind: 'variants', vary: entry.vary, until }, isWanted);
    }
    return true;
  }

  markPass(slot: string): void {
    this.#save(slot, { kind: 'pass', until: Date.now() + PASS_LIFETIME });
  }

  /** Counts an entry's bytes again after it has gained a compressed body or a parsed value. */
  reweigh(key: string, entry: Entry): void {
    const slot = slotOf(key, entry.variant);
    if (this.#memory.peek(slot) !== entry) return;
    this.#memory.delete(slot);
    this.#memory.set(slot, entry);
  }

  #recall(slot: string, now: number): CacheRecord | undefined {
    const record = this.#memory.get(slot);
    return record && this.#keepIfLive(slot, record, now);
  }

  /**
   * Deletes purged and expired records. A purge only marks subjects, so `usage` would otherwise still count
   * them.
   */
  #sweep(): void {
    const { local } = this.#store.purges.mark;
    if (local === this.#sweptAt) return;
    this.#sweptAt = local;
    const now = Date.now();
    const live = [...this.#memory.entries()].filter(([slot, record]) => this.#keepIfLive(slot, record, now));
    const keysWithVariants = new Set(
      live.flatMap(([slot, { kind }]) => (kind === 'variants' ? [] : keyOf(slot))),
    );
    for (const [slot, { kind }] of live) {
      if (kind === 'variants' && !keysWithVariants.has(slot)) this.#memory.delete(slot);
    }
  }

  #keepIfLive(slot: string, record: CacheRecord, now: number): CacheRecord | undefined {
    const { purges } = this.#store;
    const { local } = purges.mark;
    const isPurged =
      record.kind === 'entry' &&
      record.checked !== local &&
      purges.purgedSince('local', record.checked, record.subjects);
    if (isPurged || now >= expiryOf(record)) {
      this.#memory.delete(slot);
      return undefined;
    }
    // The entry has survived every purge so far, so later hits need not check those again.
    if (record.kind === 'entry') record.checked = local;
    return record;
  }

  async #load(slot: string, request: CacheRequest): Promise<CacheRecord | undefined> {
    const { cache, purges } = this.#store;
    const bytes = await cache?.get(this.nameInRedis(slot));
    const record = bytes && decodeRecord(bytes, purges.mark.local);
    if (!record || Date.now() >= expiryOf(record)) return undefined;
    if (record.kind === 'entry') {
      if (!request.settings.trusts(record)) return undefined;
      // Add the subjects that this release would have stored, since a node of an earlier release stored
      // fewer.
      const known = [...request.subjects(), ...upstreamTagSubjects(record.headers)];
      record.subjects = [...new Set([...record.subjects, ...known])];
      if (hasTooManyTags(record.subjects)) return undefined;
      if (purges.purgedSince('shared', record.mark.shared, record.subjects)) return undefined;
    }
    const local = this.#recall(slot, Date.now());
    const hasNewerEntry = local?.kind === 'entry' && record.kind === 'entry' && local.bornAt >= record.bornAt;
    if (!hasNewerEntry) this.#memory.set(slot, record);
    return record;
  }

  /**
   * Reads the purge log before an entry is written to Redis. An idle node may have missed a purge, and would
   * otherwise overwrite the newer entry that another node fetched after it.
   */
  async #outlivesPurgesElsewhere({ mark, subjects }: Entry): Promise<boolean> {
    const isFarBehind = (await this.#store.purges.catchUp(performance.now())) === false;
    return !isFarBehind && !this.purgedSince(mark, subjects);
  }

  #save(slot: string, record: CacheRecord, isWanted?: Promise<boolean>): void {
    this.#memory.set(slot, record);
    const { cache } = this.#store;
    const lifetime = Math.ceil(expiryOf(record) - Date.now());
    if (cache && lifetime > 0)
      void cache.set(this.nameInRedis(slot), encodeRecord(record), lifetime, isWanted);
  }
}

function slotOf(key: string, variant: string): string {
  return variant ? `${key}\n${variant}` : key;
}

function keyOf(slot: string): string {
  return slot.split('\n', 1)[0] ?? slot;
}

function sizeOf(record: CacheRecord, key: string): number {
  let size = RECORD_OVERHEAD + 2 * key.length;
  if (record.kind !== 'entry') return size;
  size += SUBJECT_SIZE * record.subjects.length;
  for (const [name, value] of Object.entries(record.headers)) size += name.length + String(value).length;
  for (const body of record.compressed?.values() ?? []) if (Buffer.isBuffer(body)) size += body.length;
  return size + record.body.length + (parsedBodyOf(record.body)?.heapSize ?? 0);
}
