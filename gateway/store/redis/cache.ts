import { randomUUID } from 'node:crypto';
import type { Logger } from 'pino';
import { digest } from '../../core/digest.ts';
import { messageOf } from '../../core/errors.ts';
import { WeightedQueue } from '../../core/weighted-queue.ts';
import type { Lease, LeasePositions, SharedCache } from '../types.ts';
import { ADMIT, AGREE, LONGEST_TTL, LOOK_UP } from './cache-scripts.ts';
import type { Connection } from './connection.ts';
import type { KeyNamer } from './keys.ts';
import { takeLease } from './lease.ts';
import type { Link } from './link.ts';
import { replyItems } from './script.ts';
import { readInPieces, STAMP_LENGTH, stamped } from './stamp.ts';

const MB = 1024 * 1024;
/** What Redis spends on an entry besides its key and value: its tables, the index and the size record. */
const ENTRY_OVERHEAD = 400;
/** Redis's allocator rounds a size up by as much as a quarter. */
const ALLOCATOR_SLACK = 1.25;
const UPLOAD_TTL = 5000;
const MAX_BYTES_WRITING = 64 * MB;
const MAX_BYTES_READING = 4 * MB;
const MAX_READS_WAITING = 256;

const WARNING_INTERVAL = 60_000;

const ignore = (): undefined => undefined;

export interface CacheOptions {
  key: KeyNamer;
  size: number;
  /** The stem of each shard's keys. */
  shards: string[];
  log: Logger;
}

/** Evicts by itself, within its share of Redis, so that Redis never has to choose between it and limits. */
export class RedisCache implements SharedCache {
  readonly #link: Link;
  readonly #options: CacheOptions;
  readonly #largeReads = new WeightedQueue();
  readonly #writes = new WeightedQueue();
  #readsWaiting = 0;
  #bytesWriting = 0;
  #written = Promise.resolve();
  #nextWarningAt = 0;

  constructor(link: Link, options: CacheOptions) {
    this.#link = link;
    this.#options = options;
  }

  async get(key: string): Promise<Buffer | undefined> {
    const connection = this.#link.bulk;
    if (!connection) return undefined;
    const shard = this.#shardOf(key);
    const entry = `${shard}:entry:${key}`;
    let found = await connection
      .run(LOOK_UP, [entry, `${shard}:index`], [key])
      .catch((error) => this.#refused(connection, error));
    if (typeof found === 'number') found = await this.#readLarge(connection, entry, found);
    return Buffer.isBuffer(found) ? found.subarray(STAMP_LENGTH) : undefined;
  }

  async set(key: string, value: Buffer, ttl: number, isWanted?: Promise<boolean>): Promise<void> {
    const connection = this.#link.bulk;
    const { maxMemory } = this.#link;
    const shard = this.#shardOf(key);
    const stem = `${shard}:entry:`;
    const share = Math.floor(Math.min(this.#options.size, maxMemory / 2) / this.#options.shards.length);
    const cost = Math.ceil((value.length + stem.length + key.length) * ALLOCATOR_SLACK) + ENTRY_OVERHEAD;
    // On its way in or out, a value also sits in Redis's buffers, which count against maxmemory.
    const fits = cost <= share && value.length <= maxMemory / 8;
    if (!connection || !fits || !(ttl > 0) || this.#bytesWriting > MAX_BYTES_WRITING) return;

    const upload = `${shard}:upload:${randomUUID()}`;
    const keys = [upload, stem + key, `${shard}:index`, `${shard}:sizes`];
    const admit = async () => {
      if (isWanted && !(await isWanted)) return;
      const [, victims] = await Promise.all([
        connection.call('set', [upload, stamped(value), 'PX', UPLOAD_TTL]),
        connection.run(ADMIT, keys, [key, cost, share, Math.ceil(Math.min(ttl, LONGEST_TTL))]),
      ]);
      const evicted = replyItems(victims).map((victim) => stem + victim);
      if (evicted.length > 0) await connection.call('del', evicted);
    };
    // Room is freed a round trip after it is taken, so only part of the share is on its way at once.
    const write = this.#writes.run(cost, share / 8, () =>
      admit().catch((error) => this.#refused(connection, error)),
    );
    this.#written = Promise.all([this.#written, write]).then(ignore);
    this.#bytesWriting += cost;
    await write;
    this.#bytesWriting -= cost;
  }

  lease(key: string, positions: LeasePositions = { seen: 0, needed: 0 }): Promise<Lease | undefined> {
    return takeLease(this.#link, this.#options.key('lease', key), positions, () => this.#written);
  }

  async agreeOn(name: string, proposal: string): Promise<string | undefined> {
    const connection = this.#link.bulk;
    const agreed = await connection
      ?.run(AGREE, [this.#options.key('cache-prefix', digest(name))], [proposal])
      .catch((error) => this.#refused(connection, error));
    return Buffer.isBuffer(agreed) ? agreed.toString() : undefined;
  }

  /** A lost connection is reported by the link. Anything else would leave the cache silently empty. */
  #refused(connection: Connection, error: unknown): undefined {
    if (connection.failure || performance.now() < this.#nextWarningAt) return;
    this.#nextWarningAt = performance.now() + WARNING_INTERVAL;
    this.#options.log.warn(
      { reason: messageOf(error) },
      'Redis refuses a call of the shared cache, so nodes are caching by themselves',
    );
  }

  /** Redis copies each value that it is asked for into a buffer at once, so a crowd of reads could fill it. */
  async #readLarge(connection: Connection, entry: string, length: number): Promise<unknown> {
    if (this.#readsWaiting === MAX_READS_WAITING) return undefined;
    const allowance = Math.min(MAX_BYTES_READING, this.#link.maxMemory / 8);
    this.#readsWaiting++;
    return this.#largeReads.run(length, allowance, () => {
      this.#readsWaiting--;
      return readInPieces(connection, entry).catch(ignore);
    });
  }

  #shardOf(key: string): string {
    const { shards } = this.#options;
    return shards[(Number.parseInt(key.slice(0, 1), 16) || 0) % shards.length] ?? '';
  }
}
