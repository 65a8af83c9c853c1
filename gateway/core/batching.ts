import { inThisContext } from './async-context.ts';

let jobs: (() => void)[] = [];

/**
 * Runs `job` once the event loop has read from every ready socket, after the jobs queued before it. Under load
 * that puts like work together (parse all, answer all, write all), which keeps the processor's caches warm
 * and wakes the peer once for many replies. With one request it adds no wait. Each job runs in the async
 * context of whoever queued it.
 */
export function batched(job: () => void): void {
  jobs.push(inThisContext(job));
  if (jobs.length === 1) setImmediate(runJobs);
}

function runJobs(): void {
  let done = 0;
  try {
    while (done < jobs.length) jobs[done++]?.();
  } finally {
    // A job that throws must not take the others with it.
    jobs = jobs.slice(done);
    if (jobs.length > 0) setImmediate(runJobs);
  }
}
