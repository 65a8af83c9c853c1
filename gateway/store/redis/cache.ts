import { randomUUID } from 'node:crypto';
import type { Logger } from 'pino';
import { digest } from '../../core/digest.ts';
import { messageOf } from '../../core/errors.ts';
import { WeightedQueue } from '../../core/weighted-queue.ts';
import type { Lease, LeasePositions, SharedCache } from '../types.ts';
import { ADMIT, AGREE, LOOK_UP, MAX_TTL } from './cache-scripts.ts';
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
  /** The prefix of each shard's keys. */
  shards: string[];
  log: Logger;
}

/**
 * The cache tier in Redis. It evicts its own entries to stay within its size, so that Redis never has to
 * evict rate limit counters to make room.
 */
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
      .catch((error) => this.#warnOfRefusal(connection, error));
    if (typeof found === 'number') found = await this.#readLarge(connection, entry, found);
    return Buffer.isBuffer(found) ? found.subarray(STAMP_LENGTH) : undefined;
  }

  async set(key: string, value: Buffer, ttl: number, isWanted?: Promise<boolean>): Promise<void> {
    const connection = this.#link.bulk;
    const { maxMemory } = this.#link;
    const shard = this.#shardOf(key);
    const prefix = `${shard}:entry:`;
    const share = Math.floor(Math.min(this.#options.size, maxMemory / 2) / this.#options.shards.length);
    const cost = Math.ceil((value.length + prefix.length + key.length) * ALLOCATOR_SLACK) + ENTRY_OVERHEAD;
    // While a value is written or read, it also fills Redis's client buffers, which count against maxmemory.
    const fits = cost <= share && value.length <= maxMemory / 8;
    if (!connection || !fits) return;
    const isBacklogged = this.#bytesWriting > MAX_BYTES_WRITING;
    if (isBacklogged || !(ttl > 0)) return;

    const upload = `${shard}:upload:${randomUUID()}`;
    const keys = [upload, prefix + key, `${shard}:index`, `${shard}:sizes`];
    const admit = async () => {
      if (isWanted && !(await isWanted)) return;
      const [, victims] = await Promise.all([
        connection.call('set', [upload, stamped(value), 'PX', UPLOAD_TTL]),
        connection.run(ADMIT, keys, [key, cost, share, Math.ceil(Math.min(ttl, MAX_TTL))]),
      ]);
      const evicted = replyItems(victims).map((victim) => prefix + victim);
      if (evicted.length > 0) await connection.call('del', evicted);
    };
    // Evicted entries are deleted one round trip after the write, so only an eighth of the share is written
    // at once.
    const write = this.#writes.run(cost, share / 8, () =>
      admit().catch((error) => this.#warnOfRefusal(connection, error)),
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
      .catch((error) => this.#warnOfRefusal(connection, error));
    return Buffer.isBuffer(agreed) ? agreed.toString() : undefined;
  }

  /** Warns that Redis refused a command, at most once a minute. A lost connection is logged by the link instead. */
  #warnOfRefusal(connection: Connection, error: unknown): undefined {
    if (connection.failure || performance.now() < this.#nextWarningAt) return;
    this.#nextWarningAt = performance.now() + WARNING_INTERVAL;
    this.#options.log.warn(
      { reason: messageOf(error) },
      'Redis refused a command of the shared cache, so each node caches in its own memory only',
    );
  }

  /**
   * Queues the read of a large value. Redis buffers each reply in its own memory, so many at once could fill
   * it.
   */
  async #readLarge(connection: Connection, entry: string, length: number): Promise<unknown> {
    if (this.#readsWaiting === MAX_READS_WAITING) return undefined;
    const maxBytes = Math.min(MAX_BYTES_READING, this.#link.maxMemory / 8);
    this.#readsWaiting++;
    return this.#largeReads.run(length, maxBytes, () => {
      this.#readsWaiting--;
      return readInPieces(connection, entry).catch(ignore);
    });
  }

  #shardOf(key: string): string {
    const { shards } = this.#options;
    const firstDigit = Number.parseInt(key.slice(0, 1), 16) || 0;
    return shards[firstDigit % shards.length] ?? '';
  }
}
