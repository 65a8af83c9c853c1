import { type BigIntStats, statSync } from 'node:fs';
import { stat } from 'node:fs/promises';

const POLL_INTERVAL = 150;
/** How many polls in a row must find the file unchanged before it counts as fully written. */
const QUIET_POLLS = 3;
const UNREADABLE = 'unreadable';

const versionOf = (stats: BigIntStats) => `${stats.ino} ${stats.size} ${stats.mtimeNs} ${stats.ctimeNs}`;

/** Changes whenever the file does. */
export function stampOf(file: string): string {
  try {
    return versionOf(statSync(file, { bigint: true }));
  } catch {
    // Its appearance will be the first change.
    return UNREADABLE;
  }
}

/**
 * Calls `onChange` once the file has changed, or gone, and then come to rest. Returns a function that stops it.
 * It polls, because file events miss swapped symlinks and do not cross every kind of mount.
 */
export function watchConfig(file: string, onChange: () => void, since = stampOf(file)): () => void {
  let announced = since;
  let latest = announced;
  let quietPolls = 0;
  let stopped = false;

  const timer = setTimeout(async () => {
    const version = await stat(file, { bigint: true }).then(versionOf, () => UNREADABLE);
    if (stopped) return;
    timer.refresh();
    quietPolls = version === latest ? quietPolls + 1 : 0;
    latest = version;
    if (version === announced || quietPolls < QUIET_POLLS) return;
    announced = version;
    onChange();
  }, POLL_INTERVAL).unref();

  return () => {
    stopped = true;
    clearTimeout(timer);
  };
}
