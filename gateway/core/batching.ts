import { inThisContext } from './async-context.ts';

let jobs: (() => void)[] = [];

/**
 * Runs `job` once the event loop has read from every ready socket, after the jobs queued before it. Under
 * load this groups similar work (parse all, answer all, write all), which keeps the CPU's caches warm and
 * wakes the peer once for many replies. A single request gets no extra delay. Each job runs in the async
 * context of the code that queued it.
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
    // If a job throws, the remaining jobs must still run.
    jobs = jobs.slice(done);
    if (jobs.length > 0) setImmediate(runJobs);
  }
}
