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
 * Calls `onChange` once the file has changed, or gone, and then stopped changing. Returns a function that stops it.
 * It polls, because file events miss swapped symlinks and do not cross every kind of mount.
 */
export function watchConfig(file: string, onChange: () => void): () => void {
  return watchVersion(
    () => currentStamp(file),
    () => onChange(),
    stampOf(file),
  );
}

/**
 * Watches a set of files that may itself change. `stamps` gives each file's stamp from when it was read.
 * `onChange` is called once some files differ from their stamps and have stopped changing.
 */
export function watchFiles(stamps: () => ReadonlyMap<string, string>, onChange: () => void): () => void {
  return watchChanges(async () => (await changedFiles(stamps())).join('\n'), onChange);
}

/** Polls `readChanges`, which describes what has changed since the last load, or returns '' if nothing has. */
export function watchChanges(readChanges: () => Promise<string>, onChange: () => void): () => void {
  return watchVersion(readChanges, (changes) => changes && onChange(), '');
}

/** The files whose stamps are no longer these, each with its new one. */
export async function changedFiles(stamps: ReadonlyMap<string, string>): Promise<string[]> {
  const changeOf = async ([file, stamp]: [string, string]) => {
    const current = await currentStamp(file);
    return current === stamp ? [] : [`${file} ${current}`];
  };
  return (await Promise.all([...stamps].map(changeOf))).flat();
}

const currentStamp = (file: string) => stat(file, { bigint: true }).then(versionOf, () => UNREADABLE);

function watchVersion(
  readVersion: () => Promise<string>,
  onChange: (version: string) => void,
  since: string,
): () => void {
  let announced = since;
  let latest = announced;
  let quietPolls = 0;
  let stopped = false;

  const timer = setTimeout(async () => {
    const version = await readVersion();
    if (stopped) return;
    timer.refresh();
    quietPolls = version === latest ? quietPolls + 1 : 0;
    latest = version;
    if (version === announced || quietPolls < QUIET_POLLS) return;
    announced = version;
    onChange(version);
  }, POLL_INTERVAL).unref();

  return () => {
    stopped = true;
    clearTimeout(timer);
  };
}
