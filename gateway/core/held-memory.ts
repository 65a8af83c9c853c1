import { getHeapStatistics } from 'node:v8';
import { BufferPool, BufferShare } from './buffers.ts';
import { GatewayError } from './errors.ts';
import { heapSizeOf, USUAL_GROWTH, WORST_GROWTH } from './heap-size.ts';
import type { Data } from './json.ts';

/** The most heap that parsed values may take. The rest is for the cache, the running job and the app. */
const PARSED_LIMIT = getHeapStatistics().heap_size_limit / 3;
/** Below this total, a new value is counted at its worst-case size, which saves measuring it. */
const UNMEASURED_LIMIT = PARSED_LIMIT / 4;

export type MemoryPools = ReturnType<typeof createMemoryPools>;

/** Creates the pools that count the memory held by all the requests on one node. */
export function createMemoryPools() {
  return {
    bodies: new BufferPool('Too many request bodies are being held in memory; see limits.bufferedBodies.'),
    replies: new BufferPool(
      'Too many upstream replies are being held in memory; see limits.bufferedReplies.',
    ),
    results: new BufferPool(
      'Too many results are waiting for callers to read them; see limits.bufferedReplies.',
    ),
    parsed: new BufferPool("Too much parsed JSON is being held in memory for the size of Node's heap."),
  };
}

/** The upstream replies and parsed values that one request, or one shared fetch, holds until `release`. */
export class HeldMemory {
  /** The replies' bytes, decompressed. */
  readonly replies: BufferShare;
  readonly #parsed: BufferShare;
  readonly #parsedPool: BufferPool;

  constructor(pools: MemoryPools, bufferedReplies: number) {
    this.replies = new BufferShare(pools.replies, bufferedReplies);
    // No limit here: a value's size is known only once it is in the heap, so `expectToParse` refuses
    // beforehand.
    this.#parsed = new BufferShare(pools.parsed, Infinity);
    this.#parsedPool = pools.parsed;
  }

  /**
   * Calls `parse`, which reads `length` bytes, and counts its value as held. Throws a 503 if there is no
   * room.
   */
  parse(length: number, parse: () => Data): Data {
    this.expectToParse(length);
    const value = parse();
    const worstCase = length * WORST_GROWTH;
    const isRoomy = this.#parsedPool.used + worstCase < UNMEASURED_LIMIT;
    throwIf(this.#parsed.take(isRoomy ? worstCase : heapSizeOf(value)));
    return value;
  }

  /**
   * Throws a 503 if the value of `length` bytes of JSON may not fit beside the values that are already held.
   */
  expectToParse(length: number): void {
    const { used, whenFull } = this.#parsedPool;
    if (used > 0 && used + length * USUAL_GROWTH > PARSED_LIMIT)
      throw new GatewayError('overloaded', whenFull);
  }

  /**
   * Counts a cached body as held, once for all its holders. The cache may evict it while it is still in use.
   */
  shareBody(body: Buffer): void {
    throwIf(this.replies.takeShared(body, body.length));
  }

  /** Counts a value that was parsed from a cached body as held, once for all its holders. */
  shareValue(parsed: { heapSize: number }): void {
    throwIf(this.#parsed.takeShared(parsed, parsed.heapSize));
  }

  release(): void {
    this.replies.release();
    this.#parsed.release();
  }
}

function throwIf(refusal: GatewayError | undefined): void {
  if (refusal) throw refusal;
}
