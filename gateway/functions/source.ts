import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { stampOf } from '../config/watch.ts';
import type { MaybePromise } from '../core/call.ts';
import type { Config } from '../core/config.ts';
import type { Code } from './code.ts';

/** Where a gateway's functions come from. */
export interface CodeSource {
  /** The code for this routes file. It is a promise only where a file must be loaded. */
  codeFor(config: Config): MaybePromise<Code | undefined>;
  /** The files whose change calls for a reload, each with its stamp from when it was read. */
  stamps(): ReadonlyMap<string, string>;
}

/** `functions` are given by a host that bundles them. Without them, the file that the routes file names is loaded. */
export function codeSource(functions: object | undefined, version: string | undefined): CodeSource {
  if (!functions) return new FileSource();
  // A function's source text does not show what it imports, so a missing version is replaced by a random one.
  const code = { exports: functions, version: version || randomUUID() };
  const stamps = new Map<string, string>();
  return { codeFor: () => code, stamps: () => stamps };
}

class FileSource implements CodeSource {
  #stamps = new Map<string, string>();
  /** The files that the last good load read. */
  #files: string[] = [];
  #loaded: { file: string; code: Code } | undefined;
  #lastLoadFailed = false;

  stamps(): ReadonlyMap<string, string> {
    return this.#stamps;
  }

  codeFor({ functions }: Config): MaybePromise<Code | undefined> {
    const file = functions?.file;
    if (file === undefined) {
      this.#stamps = new Map();
      this.#loaded = undefined;
      return undefined;
    }
    const previous = this.#loaded?.file === file ? this.#loaded.code : undefined;
    const isUnchanged = [...this.#stamps].every(([path, stamp]) => stampOf(path) === stamp);
    return previous && isUnchanged && !this.#lastLoadFailed ? previous : this.#load(file, previous);
  }

  async #load(file: string, previous: Code | undefined): Promise<Code> {
    const stamps = new Map<string, string>();
    const onRead = (path: string) => void stamps.set(path, stamps.get(path) ?? stampOf(path));
    for (const path of [file, ...nearestTsconfig(dirname(file))]) onRead(path);
    try {
      const { loadCode } = await import('./loading/load.ts');
      const code = await loadCode(file, onRead, previous);
      this.#loaded = { file, code };
      this.#files = [...stamps.keys()];
      this.#lastLoadFailed = false;
      return code;
    } catch (error) {
      this.#lastLoadFailed = true;
      // The fix may be in a file that the failed load did not reach, or in a new file. Watching the folders finds
      // a new one.
      const known = [...this.#files, ...stamps.keys()];
      for (const path of [...known, ...known.map(dirname)]) onRead(path);
      throw error;
    } finally {
      this.#stamps = stamps;
    }
  }
}

function nearestTsconfig(folder: string): string[] {
  const file = join(/* turbopackIgnore: true */ folder, 'tsconfig.json');
  if (existsSync(file)) return [file];
  return dirname(folder) === folder ? [] : nearestTsconfig(dirname(folder));
}
