import { statSync } from 'node:fs';
import { dirname, extname, resolve } from 'node:path';
import { parse } from 'yaml';
import { messageOf } from '../core/errors.ts';
import { isMapping, type Json } from '../core/json.ts';
import { remembered } from '../core/remembered.ts';
import { own } from '../routing/url.ts';
import type { Diagnostic } from './diagnostics.ts';
import { readText } from './read.ts';
import { locateMistakes, type SchemaMistake } from './schema-mistakes.ts';

const MAX_FILE_SIZE = 100 * 2 ** 20;
const MAX_MISTAKES = 100;

/** A value in a JSON or YAML file. */
export interface Located {
  file: string;
  value: Json | undefined;
}

/** The JSON and YAML files that schemas refer to, each read once. Nothing is ever fetched. */
export class SchemaFiles {
  readonly #documents = new Map<string, Json>();
  readonly #anchors = new Map<string, Map<string, Json>>();
  readonly #mistakes: SchemaMistake[] = [];
  readonly #beforeReading: ((file: string) => void) | undefined;

  constructor(beforeReading?: (file: string) => void) {
    this.#beforeReading = beforeReading;
  }

  get names(): string[] {
    return [...this.#documents.keys()];
  }

  read(file: string): Json {
    const known = this.#documents.get(file);
    if (known !== undefined) return known;
    this.#beforeReading?.(file);
    if (!statSync(file, { throwIfNoEntry: false })?.isFile()) throw new Error(`there is no file ${file}`);
    const text = readText(file, MAX_FILE_SIZE);
    try {
      const document: Json = extname(file) === '.json' ? JSON.parse(text) : parse(text, { merge: true });
      this.#documents.set(file, document);
      return document;
    } catch (error) {
      throw new Error(`${file} cannot be read: ${messageOf(error).split('\n', 1)[0]}`);
    }
  }

  /** What `ref` names, as written in the file `from`. */
  find(ref: string, from: string): Located & { value: Json } {
    if (/^([a-z][a-z\d+.-]+:|\/\/)/i.test(ref)) throw new Error('a "$ref" must name a local file, not a URL');
    const [path = '', pointer = ''] = ref.split('#');
    const file = path ? resolve(/* turbopackIgnore: true */ dirname(from), decodeURI(path)) : from;
    const isAnchor = pointer !== '' && !pointer.startsWith('/');
    const anchors = isAnchor ? remembered(this.#anchors, file, () => anchorsIn(this.read(file))) : undefined;
    const value = anchors ? anchors.get(pointer) : pointedAt(this.read(file), `#${pointer}`);
    if (value === undefined) throw new Error(`${file} has nothing at #${pointer}`);
    return { file, value };
  }

  /** Follows `$ref` until it comes to the thing itself. */
  follow(start: Located): Located {
    let { file, value } = start;
    for (let hops = 0; isMapping(value) && typeof value.$ref === 'string'; hops++) {
      if (hops === 32) throw new Error(`${value.$ref} in ${file} leads back to itself`);
      ({ file, value } = this.find(value.$ref, file));
    }
    return { file, value };
  }

  noteMistake(mistake: SchemaMistake): void {
    const isKnown = this.#mistakes.some(
      ({ holder, key }) => holder === mistake.holder && key === mistake.key,
    );
    // Each kind has its own room, so that many harmless mistakes cannot hide one that weakens a check.
    const alike = this.#mistakes.filter(({ isAnnotation }) => isAnnotation === mistake.isAnnotation);
    if (!isKnown && alike.length < MAX_MISTAKES) this.#mistakes.push(mistake);
  }

  /** The mistakes noted since the last call, each with its line. Finding the lines parses the file again. */
  takeMistakes(isWanted: (mistake: SchemaMistake) => boolean = () => true): Diagnostic[] {
    const taken = this.#mistakes.splice(0).filter(isWanted);
    return this.names.flatMap((file) => {
      const mistakes = taken.filter((mistake) => mistake.file === file);
      return mistakes.length > 0
        ? locateMistakes(mistakes, readText(file, MAX_FILE_SIZE), this.read(file))
        : [];
    });
  }
}

/** The schemas of a document that have an `$anchor`, by its name. */
export function anchorsIn(document: Json): Map<string, Json> {
  const anchors = new Map<string, Json>();
  const values = new Set([document]);
  for (const value of values) {
    if (typeof value !== 'object' || value === null) continue;
    const name = isMapping(value) && (value.$anchor ?? value.$dynamicAnchor);
    if (typeof name === 'string' && !anchors.has(name)) anchors.set(name, value);
    for (const inner of Object.values(value)) if (typeof inner === 'object') values.add(inner);
  }
  return anchors;
}

/** What a JSON Pointer such as `#/$defs/a` points at. */
export function pointedAt(root: Json, pointer: string): Json | undefined {
  if (pointer !== '#' && !pointer.startsWith('#/')) return undefined;
  let found: Json | undefined = root;
  for (const step of pointer.split('/').slice(1)) {
    const key = decodeURIComponent(step).replaceAll('~1', '/').replaceAll('~0', '~');
    if (Array.isArray(found)) found = found[Number(key)];
    else found = isMapping(found) ? own(found, key) : undefined;
  }
  return found;
}
