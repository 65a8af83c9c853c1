import { unescape as decodeLeniently } from 'node:querystring';
import { Matcher } from './matcher.ts';
import type { Segment } from './pattern.ts';
import { encode } from './url.ts';

/** The characters that servers interpret differently. A path without them means the same to all. */
const AMBIGUOUS = /[A-Z%;\\\x80-\xff]/;

/** Folds case. It converts to upper case first, since only that turns `ſ` into `s`. */
const foldCase = (text: string): string => text.toUpperCase().toLowerCase();

/**
 * A path's segments as the most lenient server would read them: decoded twice, split at `\` too, cut at `;`
 * or NUL, trimmed and in one case.
 */
function looseSegments(path: string): string[] {
  return decodeLeniently(decodeLeniently(path))
    .split(/[/\\]/)
    .map((segment) => foldCase(segment.replace(/[;\0].*/s, '').trim()))
    .filter((segment) => segment !== '');
}

/** The decoded path that the most lenient server would read this one as. */
export function loosePath(path: string): string {
  const isPlain = !AMBIGUOUS.test(path) && !path.includes('//') && !path.endsWith('/');
  return isPlain ? path : `/${looseSegments(path).join('/')}`;
}

export function foldPattern(segments: Segment[]): Segment[] {
  return segments.map((segment) =>
    segment.kind === 'static' ? { ...segment, text: foldCase(segment.text) } : segment,
  );
}

/** Matches a path as the most lenient server would, so `/Admin`, `/admin;x` and `/%2561dmin` match `/admin`. */
export class LooseMatcher<T> {
  readonly #matcher = new Matcher<T>();
  #hasCapitals = false;

  add(segments: Segment[], methods: readonly string[], value: T): void {
    this.#hasCapitals ||= segments.some(
      (each) => each.kind === 'static' && each.text !== foldCase(each.text),
    );
    this.#matcher.add(foldPattern(segments), methods, value);
  }

  /** Returns undefined for a path that all servers read in the same way. */
  match(path: string, method: string) {
    if (!this.#hasCapitals && !AMBIGUOUS.test(path)) return undefined;
    return this.#matcher.match(`/${looseSegments(path).map(encode).join('/')}`, method);
  }
}
