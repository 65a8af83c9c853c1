import { getHeapStatistics } from 'node:v8';
import { ExpressionError, OUT_OF_MEMORY, TOO_DEEP, TOO_LARGE, TOO_LONG, TOO_SLOW } from './errors.ts';

export interface RunLimits {
  /** The longest that a run may take, in milliseconds. */
  time: number;
  /** The most nested function calls. A call in tail position does not count. */
  depth: number;
  /** The longest text that may be made, in characters, and the largest written result, in bytes. */
  size: number;
}

export const LONGEST_LIST = 10_000_000;

// The unit of work is one item handled. Sixteen characters read, or sixteen bytes filled, take about as long.
const CHARACTERS_PER_UNIT = 16;
const WORK_BETWEEN_CLOCK_READINGS = 1000;
const MS_BETWEEN_MEMORY_READINGS = 1;

const MB = 1024 * 1024;
const BYTES_PER_ITEM = 8;
const BYTES_PER_CHARACTER = 2;
/** The smallest memory allowance of a run, which is enough for the longest list. */
const LEAST_MEMORY = 128 * MB;
/** The memory allowed for each byte of the result limit. Values take more memory than their JSON does. */
const MEMORY_PER_RESULT_BYTE = 4;
/** A third of the heap, so that no setting lets one run end the process. */
const MOST_MEMORY = getHeapStatistics().heap_size_limit / 3;

/**
 * One run of an expression, with its time and memory budget.
 *
 * Code whose cost grows with the data calls `spend` as it goes. Before an operation that cannot be
 * interrupted, it calls `willRead`, `willMakeText` or `willMakeList`. Each of these throws once a limit is
 * passed.
 */
export class Run {
  readonly #limits: RunLimits;
  readonly #endsAt: number;
  #depth = 0;
  #workUntilClock = WORK_BETWEEN_CLOCK_READINGS;
  #readsMemoryAt: number;
  #memoryCeiling: number | undefined;
  #timestamp: Date | undefined;
  /** Each `Memo`'s table. */
  memos: Map<object, unknown> | undefined;

  constructor(limits: RunLimits) {
    const now = performance.now();
    this.#limits = limits;
    this.#endsAt = now + limits.time;
    this.#readsMemoryAt = now + MS_BETWEEN_MEMORY_READINGS;
  }

  /** The date and time, which stay the same throughout the run. */
  get timestamp(): Date {
    this.#timestamp ??= new Date();
    return this.#timestamp;
  }

  /** Counts work, in items handled. */
  spend(work: number): void {
    this.#workUntilClock -= work;
    if (this.#workUntilClock <= 0) this.#checkClock();
  }

  willRead(text: string): void {
    this.spend(Math.ceil(text.length / CHARACTERS_PER_UNIT));
  }

  willMakeText(length: number): void {
    this.checkSize(length);
    this.#willAllocate(length * BYTES_PER_CHARACTER);
  }

  /** Call this before a list grows by `added` items, to `length` in all. */
  willMakeList(length: number, added = length): void {
    if (length > LONGEST_LIST) throw new ExpressionError(TOO_LONG);
    this.spend(added);
    if (added * BYTES_PER_ITEM >= MB) this.checkMemory(added * BYTES_PER_ITEM);
  }

  /** Refuses text or JSON of this size, if it is more than an expression may make. */
  checkSize(size: number): void {
    if (size > this.#limits.size) throw new ExpressionError(TOO_LARGE);
  }

  enterCall(): void {
    this.#depth++;
    if (this.#depth > this.#limits.depth) throw new ExpressionError(TOO_DEEP);
  }

  leaveCall(): void {
    this.#depth--;
  }

  forgetMemos(): void {
    this.memos = undefined;
  }

  /**
   * Throws if the run has used too much memory. The heap is measured instead of adding up allocations: a sum
   * would miss V8's overhead, and would charge a `$reduce` for copies that it has dropped. A run is
   * synchronous, so all heap growth is its own.
   */
  protected checkMemory(wanted: number): void {
    const { used_heap_size, external_memory } = getHeapStatistics();
    const used = used_heap_size + external_memory;
    this.#memoryCeiling ??= used + memoryAllowance(this.#limits);
    if (used + wanted > this.#memoryCeiling) throw new ExpressionError(OUT_OF_MEMORY);
  }

  #willAllocate(bytes: number): void {
    this.spend(Math.ceil(bytes / CHARACTERS_PER_UNIT));
    if (bytes >= MB) this.checkMemory(bytes);
  }

  #checkClock(): void {
    this.#workUntilClock = WORK_BETWEEN_CLOCK_READINGS;
    const now = performance.now();
    if (now > this.#endsAt) throw new ExpressionError(TOO_SLOW);
    if (now < this.#readsMemoryAt) return;
    this.#readsMemoryAt = now + MS_BETWEEN_MEMORY_READINGS;
    this.checkMemory(0);
  }
}

function memoryAllowance({ size }: RunLimits): number {
  const wanted = Math.max(LEAST_MEMORY, size * MEMORY_PER_RESULT_BYTE);
  return Math.min(wanted, MOST_MEMORY);
}

class UnlimitedRun extends Run {
  protected override checkMemory(): void {}
}

/**
 * A run without limits, for code outside the engine whose values are already bounded, such as parsed JSON.
 */
export const UNLIMITED: Run = new UnlimitedRun({ time: Infinity, depth: Infinity, size: Infinity });
