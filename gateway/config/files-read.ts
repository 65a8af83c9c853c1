import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { type GlobOptions, glob, globSync } from 'tinyglobby';
import { changedFiles, stampOf } from './watch.ts';

/** One pattern of an `include`. */
export interface Search {
  pattern: string;
  folder: string;
  /** Patterns for files to leave out. */
  except: string[];
}

/** What one load has read and searched for, so that a change to any of it can be noticed. A failed load has it too. */
export class FilesRead {
  readonly #stamps = new Map<string, string>();
  readonly #searches = new Map<Search, string[]>();

  /** Call before reading the file, so that a save during the load counts as a change. */
  note(file: string): void {
    if (!this.#stamps.has(file)) this.#stamps.set(file, stampOf(file));
  }

  /** The whole paths of the files that match, in the same order on every machine. */
  find(search: Search): string[] {
    // The names of Next's folders, such as `(shop)` and `[id]`, would read as glob syntax.
    const asPath = resolve(/* turbopackIgnore: true */ search.folder, search.pattern);
    if (isFile(asPath)) return [asPath];
    const found = inOrder(globSync(search.pattern, optionsFor(search)));
    this.#searches.set(search, found);
    return found;
  }

  /** Empty while all is as it was read. Otherwise a text that differs with each further change. */
  async changes(): Promise<string> {
    const searches = Array.from(this.#searches, async ([search, found]) => {
      const current = await glob(search.pattern, optionsFor(search)).then(inOrder, () => []);
      if (current.join('\n') === found.join('\n')) return [];
      // With their stamps, so that a new file is not read while it is still being written.
      return [search.pattern, ...current.map((file) => `${file} ${stampOf(file)}`)];
    });
    return (await Promise.all([changedFiles(this.#stamps), ...searches])).flat().join('\n');
  }
}

function optionsFor({ pattern, folder, except }: Search): GlobOptions {
  const packages = pattern.includes('node_modules') ? [] : ['**/node_modules/**'];
  const ignore = [...except, ...packages];
  // On Windows and macOS, `shop.YAML` is a YAML file like any other.
  return { cwd: folder, absolute: true, expandDirectories: false, caseSensitiveMatch: false, ignore };
}

function inOrder(files: string[]): string[] {
  return files.map((file) => resolve(/* turbopackIgnore: true */ file)).sort();
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
