import type { Run } from './run.ts';

// Text operations that work in short slices, so that a run's limits can stop them on text of any length.

const SLICE_LENGTH = 65_536;
/** The longest pattern that is left to V8, whose search is linear only up to this length. */
const LONGEST_NATIVE_PATTERN = 250;
const SURROGATE = /[\ud800-\udfff]/;

/** Builds text piece by piece, and throws if it would exceed the run's size limit. */
export class TextBuilder {
  readonly #run: Run;
  #text = '';

  constructor(run: Run) {
    this.#run = run;
  }

  get text(): string {
    return this.#text;
  }

  add(piece: string): void {
    this.#run.checkSize(this.#text.length + piece.length);
    this.#run.spend(1);
    this.#run.willRead(piece);
    this.#text += piece;
  }
}

/** How many UTF-16 units the character at this offset takes. */
function widthAt(text: string, offset: number): number {
  return (text.codePointAt(offset) ?? 0) > 0xffff ? 2 : 1;
}

/**
 * Cuts text into slices without splitting a character. A slice ends after a space if it has one, since the
 * lower case of a Greek sigma depends on its place in the word.
 */
export function slicesOf(text: string): string[] {
  const slices: string[] = [];
  let start = 0;
  while (text.length - start > SLICE_LENGTH) {
    const longest = text.slice(start, start + SLICE_LENGTH - 1 + widthAt(text, start + SLICE_LENGTH - 1));
    const lastSpace = longest.lastIndexOf(' ');
    const slice = lastSpace === -1 ? longest : longest.slice(0, lastSpace + 1);
    slices.push(slice);
    start += slice.length;
  }
  slices.push(text.slice(start));
  return slices;
}

/** Applies a character-by-character conversion, which may make the text longer, one slice at a time. */
export function convertInSlices(text: string, convert: (slice: string) => string, run: Run): string {
  const converted = new TextBuilder(run);
  for (const slice of slicesOf(text)) converted.add(convert(slice));
  return converted.text;
}

/** The length in Unicode characters, which is how JSONata counts. */
export function characterCount(text: string, run: Run): number {
  if (!SURROGATE.test(text)) return text.length;
  let count = 0;
  for (let offset = 0; offset < text.length; offset += widthAt(text, offset)) {
    run.spend(1);
    count++;
  }
  return count;
}

/** The Unicode characters from `start` up to `end`, neither of which may be negative. */
export function sliceCharacters(text: string, start: number, end: number, run: Run): string {
  if (!SURROGATE.test(text)) return text.slice(start, end);
  const skip = (from: number, count: number): number => {
    let offset = from;
    for (let skipped = 0; skipped < count && offset < text.length; skipped++) {
      run.spend(1);
      offset += widthAt(text, offset);
    }
    return offset;
  };
  const first = skip(0, start);
  return text.slice(first, skip(first, end - start));
}

/**
 * An interruptible `indexOf`. The native one can take hours with a long pattern that nearly matches
 * everywhere.
 */
export function indexOf(text: string, pattern: string, from: number, run: Run): number {
  if (pattern.length <= LONGEST_NATIVE_PATTERN) return text.indexOf(pattern, from);
  const head = pattern.slice(0, LONGEST_NATIVE_PATTERN);
  for (let at = text.indexOf(head, from); at !== -1; at = text.indexOf(head, at + 1)) {
    run.willRead(pattern);
    if (text.slice(at, at + pattern.length) === pattern) return at;
  }
  return -1;
}
