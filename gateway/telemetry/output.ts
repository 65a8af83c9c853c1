import { setTimeout as sleep } from 'node:timers/promises';
import { destination } from 'pino';

const MAX_BACKLOG = 16 * 1024 * 1024;
const BATCH = 128 * 1024;
const FLUSH_EVERY = 50;
/** How long closing waits for a slow reader. */
const CLOSE_TIMEOUT = 1000;

/** Standard output, with one write for many lines. If nothing reads it, lines past the backlog are dropped. */
export function bufferedOutput() {
  const output = destination({
    sync: false,
    contentMode: 'buffer',
    maxLength: MAX_BACKLOG,
    maxWrite: MAX_BACKLOG,
  });
  // Its declarations know only the default mode, in which it takes strings.
  const writeBytes = output.write.bind(output) as (bytes: Buffer | string) => boolean;
  // Lines wait as bytes: as strings they would live long enough to burden the garbage collector.
  const batch = Buffer.allocUnsafeSlow(BATCH);
  let used = 0;
  let timer: NodeJS.Timeout | undefined;
  const flush = (done?: () => void) => {
    if (used > 0) writeBytes(Buffer.from(batch.subarray(0, used)));
    used = 0;
    clearTimeout(timer);
    done?.();
  };
  // Before pino's own exit hook, which writes out what `output` holds.
  const flushAtExit = () => flush();
  process.prependListener('exit', flushAtExit);
  let isOpen = true;
  return {
    flush,
    /** Flushes the buffer, and removes the exit listeners. Later lines are written one by one. */
    async close() {
      if (!isOpen) return;
      isOpen = false;
      flush();
      process.off('exit', flushAtExit);
      const closed = new Promise((resolve) => output.once('close', resolve));
      const timeout = new AbortController();
      output.end();
      await Promise.race([closed, sleep(CLOSE_TIMEOUT, undefined, timeout)]);
      timeout.abort();
    },
    write(line: string) {
      if (!isOpen) return console.log(line.trimEnd());
      const mostBytes = 3 * line.length;
      if (used + mostBytes > BATCH) flush();
      if (used === 0) timer = setTimeout(flush, FLUSH_EVERY).unref();
      if (mostBytes > BATCH) writeBytes(Buffer.from(line));
      else used += batch.write(line, used);
    },
  };
}
