import { availableParallelism } from 'node:os';
import type sharp from 'sharp';
import type { Deadline } from '../../core/deadline.ts';
import { GatewayError } from '../../core/errors.ts';
import { processWide } from '../../core/process-wide.ts';
import { Semaphore } from '../../core/semaphore.ts';

export type SharpModule = typeof sharp;

export interface ImageJob {
  sharp: SharpModule;
  deadline: Deadline;
  maxPixels: number;
}

const BUSY = 'Too many images are waiting to be resized.';
/** The threads of libuv's pool that sharp leaves free for DNS, files, zlib and WebCrypto. */
const SPARE_THREADS = 2;

export function loadSharp(): Promise<SharpModule> {
  return processWide('sharp', async () => {
    const { default: loaded } = await import('sharp');
    // Turn off libvips's cache, which keeps decoders and their whole-image buffers for operations that never
    // recur.
    loaded.cache(false);
    // Use one thread for each job. The queue spreads jobs over the cores, and more threads cost more buffers.
    loaded.concurrency(1);
    return loaded;
  });
}

function workers(): Semaphore {
  return processWide('workers', () => {
    const pool = Number(process.env.UV_THREADPOOL_SIZE) || 4;
    const count = Math.max(1, Math.min(availableParallelism(), pool - SPARE_THREADS));
    // `runJob` limits the queue, because the limit can change on a reload while this semaphore remains.
    return new Semaphore(count, Number.POSITIVE_INFINITY, BUSY);
  });
}

/**
 * Runs `job` when a worker is free. A decoder cannot be interrupted, so a job that has started keeps its
 * worker until it ends, even though its caller stops waiting at the deadline.
 */
export function runJob<T>(
  queueLimit: number,
  deadline: Deadline,
  job: (sharp: SharpModule) => Promise<T>,
): Promise<T> {
  const queue = workers();
  if (queue.queued >= Math.max(1, queueLimit)) {
    return Promise.reject(new GatewayError('overloaded', BUSY));
  }
  return deadline.race(queue.run(deadline, async () => job(await loadSharp())));
}
