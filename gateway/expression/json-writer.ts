import { ExactNumber, stringifyJson } from '../core/exact-number.ts';
import { slicesOf } from './characters.ts';
import type { Run } from './run.ts';
import { type Fields, isFields, isList, type List, namesOf, type Value } from './values.ts';

/**
 * The most weight (roughly, characters of JSON) for one call of `JSON.stringify`. That takes a few
 * milliseconds.
 */
const HEAVIEST_PIECE = 256 * 1024;
/**
 * A list or object with more members than this counts as heavy without being weighed, to avoid weighing it
 * twice.
 */
const MOST_PARTS = 2000;
/** Pieces are gathered into buffers of about this length. A longer piece gets a buffer of its own. */
const CHUNK_LENGTH = 16 * 1024;
/** The base weight of any value, before its text and depth are added. */
const VALUE_WEIGHT = 8;

export interface JsonStyle {
  replacer?: (key: string, value: unknown) => unknown;
  /** The spaces of indentation for each level. Without it, the JSON is on one line. */
  indent?: number;
}

/** Writes a value as JSON bytes, within the run's time and size limits. Undefined becomes `null`. */
export function writeJson(value: Value, run: Run): Buffer {
  const chunks: Buffer[] = [];
  let size = 0;
  let pending = '';
  const flush = () => {
    const chunk = Buffer.from(pending);
    pending = '';
    size += chunk.length;
    run.checkSize(size);
    chunks.push(chunk);
  };
  const writer = new JsonWriter(run, {}, (piece) => {
    if (pending !== '' && pending.length + piece.length > CHUNK_LENGTH) flush();
    run.willRead(piece);
    pending += piece;
  });
  writer.write(value);
  flush();
  return chunks.length === 1 && chunks[0] ? chunks[0] : Buffer.concat(chunks, size);
}

/**
 * Writes JSON in pieces. `JSON.stringify` cannot be interrupted, and a value that holds one part many times
 * can be small in memory but huge as text. So each value's size is estimated ("weighed") first: a light value
 * is written in one call, and a heavy one member by member.
 */
export class JsonWriter {
  readonly #run: Run;
  readonly #style: JsonStyle;
  readonly #emit: (piece: string) => void;
  /**
   * The lists and objects that are known to be heavy, so that they are not weighed again for each ancestor.
   */
  #heavy: Set<Value> | undefined;
  /** The keys of objects with many fields, kept because listing them is slow. */
  #names: Map<Fields, string[]> | undefined;

  constructor(run: Run, style: JsonStyle, emit: (piece: string) => void) {
    this.#run = run;
    this.#style = style;
    this.#emit = emit;
  }

  write(value: Value, depth = 0): void {
    if (this.#weigh(value, depth) <= HEAVIEST_PIECE) this.#emit(this.#stringify(value, depth));
    else if (typeof value === 'string') this.#writeText(value);
    else if (isList(value)) this.#writeList(value, depth);
    else if (isFields(value)) this.#writeFields(value, depth);
    else this.#emit(String(value));
  }

  /** Roughly the length of a value's JSON. The count stops once the value is known to be heavy. */
  #weigh(value: Value, depth: number): number {
    // Depth costs indentation, and time in JSON.stringify's search for cycles.
    const own = VALUE_WEIGHT + depth;
    if (typeof value === 'string') return own + value.length;
    if (typeof value !== 'object' || value === null) return own;
    return own + this.#weighParts(value, depth);
  }

  #weighParts(value: Value & object, depth: number): number {
    if (this.#heavy?.has(value)) return Infinity;
    let weight = 0;
    if (isList(value)) weight = this.#weighList(value, depth + 1);
    else if (isFields(value)) weight = this.#weighFields(value, depth + 1);
    else if (value instanceof ExactNumber) return String(value).length;
    if (weight > HEAVIEST_PIECE) {
      this.#run.spend(HEAVIEST_PIECE);
      this.#heavy ??= new Set();
      this.#heavy.add(value);
    }
    return weight;
  }

  #weighList(items: List, depth: number): number {
    if (items.length > MOST_PARTS) return Infinity;
    let weight = 0;
    for (let at = 0; at < items.length && weight <= HEAVIEST_PIECE; at++)
      weight += this.#weigh(items[at], depth);
    return weight;
  }

  #weighFields(fields: Fields, depth: number): number {
    const names = namesOf(fields, this.#run);
    if (names.length > MOST_PARTS) {
      this.#names ??= new Map();
      this.#names.set(fields, names);
      return Infinity;
    }
    let weight = 0;
    // V8 reads fields much faster in `for…in` than by a list of their names.
    for (const name in fields) {
      weight += name.length + this.#weigh(fields[name], depth);
      if (weight > HEAVIEST_PIECE) break;
    }
    return weight;
  }

  #stringify(value: Value, depth: number): string {
    const { replacer, indent } = this.#style;
    const json = stringifyJson(value, replacer, indent);
    return indent && depth > 0 ? json.replaceAll('\n', this.#lineBreak(depth)) : json;
  }

  #lineBreak(depth: number): string {
    const { indent } = this.#style;
    return indent ? `\n${' '.repeat(indent * depth)}` : '';
  }

  #writeText(text: string): void {
    this.#emit('"');
    for (const slice of slicesOf(text)) this.#emit(JSON.stringify(slice).slice(1, -1));
    this.#emit('"');
  }

  #writeList(items: List, depth: number): void {
    const closing = `${this.#lineBreak(depth)}]`;
    for (let start = 0; start < items.length; ) {
      this.#emit(start === 0 ? '[' : ',');
      const end = this.#endOfBatch(items, start, depth + 1);
      if (end > start) {
        const batch = this.#stringify(items.slice(start, end), depth);
        this.#emit(batch.slice(1, -closing.length));
        start = end;
      } else {
        this.#emit(this.#lineBreak(depth + 1));
        this.write(items[start], depth + 1);
        start++;
      }
    }
    this.#emit(closing);
  }

  /** The index at which the items from `start` on become too heavy to write in one call. */
  #endOfBatch(items: List, start: number, depth: number): number {
    let weight = 0;
    for (let end = start; end < items.length; end++) {
      this.#run.spend(1);
      weight += this.#weigh(items[end], depth);
      if (weight > HEAVIEST_PIECE) return end;
    }
    return items.length;
  }

  #writeFields(fields: Fields, depth: number): void {
    let written = 0;
    this.#emit('{');
    for (const name of this.#names?.get(fields) ?? namesOf(fields, this.#run)) {
      const value = fields[name];
      if (value === undefined) continue;
      this.#emit((written > 0 ? ',' : '') + this.#lineBreak(depth + 1));
      this.write(name);
      this.#emit(this.#style.indent ? ': ' : ':');
      this.write(value, depth + 1);
      written++;
    }
    this.#emit(written > 0 ? `${this.#lineBreak(depth)}}` : '}');
  }
}
