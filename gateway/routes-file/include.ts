import { realpathSync } from 'node:fs';
import { dirname } from 'node:path';
import { z } from 'zod';
import { toData } from '../config/data.ts';
import { shortPath } from '../config/diagnostics.ts';
import { named, section } from '../config/fields.ts';
import type { FilesRead } from '../config/files-read.ts';
import { readText } from '../config/read.ts';
import type { ConfigLocation, Report } from '../config/report.ts';
import { validate } from '../config/validate.ts';
import { formatSize } from '../config/values.ts';
import { Source } from '../config/yaml/source.ts';
import { isMapping, type Json } from '../core/json.ts';
import { include, routesFile, version } from './file.ts';

const MAX_FILES = 1000;
export const RAISE_SIZE = 'GATEWAY_CONFIG_MAX_SIZE raises the limit.';

const SECTIONS = ['upstreams', 'auth', 'routes'] as const;
type Section = (typeof SECTIONS)[number];

/** The entries themselves are checked later, along with the main file's. */
const entries = named(z.custom<Json>()).optional();
const includedKeys = {
  version: version.optional(),
  include,
  upstreams: entries,
  auth: entries,
  routes: entries,
};
const includedFile = section(includedKeys);

/** Reads the files that a routes file includes, and adds their entries to its data. */
export class Includes {
  /** False once a file could not be read. References to its entries would then be reported as unknown. */
  isComplete = true;
  readonly #report: Report;
  readonly #filesRead: FilesRead;
  readonly #maxSize: number;
  readonly #data: Record<string, Json>;
  /** By real path, so that a link to a file counts as that file. */
  readonly #included = new Set<string>();
  #size: number;
  #aliasedWeight: number;

  constructor(report: Report, data: Record<string, Json>, filesRead: FilesRead, maxSize: number) {
    this.#report = report;
    this.#data = data;
    this.#filesRead = filesRead;
    this.#maxSize = maxSize;
    this.#size = report.main.source.size;
    this.#aliasedWeight = report.main.source.tree.aliasedWeight;
  }

  addAll(): void {
    // If the key is not valid, the check of the whole file says so.
    const patterns = include.safeParse(this.#data.include ?? undefined).data;
    const { root, main } = this.#report;
    if (patterns) this.#addMatches(patterns, root.at('include'), [realPath(main.file)]);
  }

  /** `chain` holds the real paths of the files that led here, ending with the one that `location` is in. */
  #addMatches(patterns: string[], location: ConfigLocation, chain: string[]): void {
    const folder = dirname(location.origin.file);
    const except = patterns.filter(isExclusion).map((pattern) => pattern.slice(1));
    for (const [index, pattern] of patterns.entries()) {
      if (isExclusion(pattern)) continue;
      const place = location.at(index);
      const files = place.attempt(() => this.#filesRead.find({ pattern, folder, except })) ?? [];
      if (files.length === 0) place.warn(`no file matches "${pattern}"`, hintForNoMatch(pattern, folder));
      for (const file of files) this.#addFile(file, place, chain);
    }
  }

  #addFile(file: string, location: ConfigLocation, chain: string[]): void {
    this.#filesRead.note(file);
    const real = realPath(file);
    if (chain.includes(real)) {
      const between = chain.slice(chain.indexOf(real) + 1).map(shortPath);
      const way = between.length > 0 ? `, by way of ${between.join(' and ')}` : '';
      const hint = 'Keep included files in a folder of their own, or leave one out with "!name.yaml".';
      location.error(`${shortPath(file)} includes itself${way}`, hint);
      return;
    }
    if (this.#included.has(real)) return;
    this.#included.add(real);

    const root = this.#open(file, location);
    if (!root) this.isComplete = false;
    const content = root && readContent(root);
    if (!root || !content) return;
    for (const name of SECTIONS) this.#addEntries(name, content[name] ?? {}, root);
    this.#addMatches(content.include ?? [], root.at('include'), [...chain, real]);
  }

  /** Returns the file's root, or undefined if it cannot be read or the files together exceed a limit. */
  #open(file: string, location: ConfigLocation): ConfigLocation | undefined {
    if (this.#included.size > MAX_FILES) return location.error(`more than ${MAX_FILES} files are included`);
    if (this.#size > this.#maxSize) return undefined;
    this.#report.namedPaths.add(file);
    const source = new Source(readText(file, this.#maxSize, RAISE_SIZE), this.#aliasedWeight);
    this.#size += source.size;
    this.#aliasedWeight = source.tree.aliasedWeight;
    if (this.#size > this.#maxSize)
      return location.error(`the files together are larger than ${formatSize(this.#maxSize)}`, RAISE_SIZE);
    const root = this.#report.addFile({ file, source });
    return source.isReadable ? root : undefined;
  }

  #addEntries(section: Section, added: Record<string, Json>, root: ConfigLocation): void {
    this.#data[section] ??= {};
    const all = this.#data[section];
    if (!isMapping(all)) return;
    for (const [name, entry] of Object.entries(added)) {
      if (Object.hasOwn(all, name)) {
        const first = this.#report.root.at(section, name);
        const message = `"${name}" is also in ${first.describePlace('key')}`;
        root
          .at(section, name)
          .error(message, 'Rename one of the two: all the files share their names.', 'key');
      } else {
        all[name] = entry;
        this.#report.setOrigin(section, name, root.origin);
      }
    }
  }
}

function readContent(root: ConfigLocation): z.output<typeof includedFile> | undefined {
  const data = toData(root.origin.source.tree.root, root, root.report.markTree);
  if (data === null) {
    root.warn('this included file is empty');
    return undefined;
  }
  if (!isMapping(data))
    return root.error('the file must be a mapping of "key: value" lines', 'Start it with "routes:".');
  for (const key of Object.keys(data).filter(isOnlyForMainFile)) {
    const hint = `Move it to ${shortPath(root.report.main.file)}.`;
    root.at(key).unknownKey(`"${key}" cannot be set in an included file`, hint);
    delete data[key];
  }
  return validate(includedFile, data, root);
}

function isOnlyForMainFile(key: string): boolean {
  return Object.hasOwn(routesFile.out.shape, key) && !Object.hasOwn(includedKeys, key);
}

function isExclusion(pattern: string): boolean {
  return pattern.startsWith('!');
}

function hintForNoMatch(pattern: string, folder: string): string {
  if (pattern.includes('\\')) return 'Write / between folders, on Windows too.';
  return `Patterns start at ${folder}, and name files, as in teams/*.yaml.`;
}

function realPath(file: string): string {
  try {
    return realpathSync(file);
  } catch {
    // Reading the file will say what is wrong with it.
    return file;
  }
}
