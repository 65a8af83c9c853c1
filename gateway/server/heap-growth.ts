import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';

const LEAST_GROWTH_PERCENT = 50;
/**
 * The least growth, in bytes. Buffers count too, so with less, large replies force several full collections a
 * second.
 */
const LEAST_ROOM = 64 * 1024 * 1024;
const CHECK_INTERVAL = 1000;

/**
 * Tells V8 how far the heap may grow between two full collections. Left alone, V8 lets garbage grow to three
 * times the live heap, so a full cache looks like a leak.
 */
export function limitHeapGrowth(): void {
  const adjust = () => setFlagsFromString(`--heap-growing-percent=${growthPercent(oldSpaceSize())}`);
  adjust();
  setInterval(adjust, CHECK_INTERVAL).unref();
}

function growthPercent(heapSize: number): number {
  return Math.max(LEAST_GROWTH_PERCENT, Math.round((100 * LEAST_ROOM) / heapSize));
}

function oldSpaceSize(): number {
  const spaces = getHeapSpaceStatistics().filter((space) => !space.space_name.startsWith('new_'));
  return spaces.reduce((size, space) => size + space.space_used_size, 0);
}
