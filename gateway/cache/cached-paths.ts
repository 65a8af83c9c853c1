import { Matcher } from '../routing/matcher.ts';
import { parsePattern } from '../routing/pattern.ts';
import { encode } from '../routing/url.ts';
import { canonicalPath } from './subjects.ts';

const MAX_REMEMBERED = 100_000;

/**
 * The path patterns of cached routes. A write to any other path has nothing to purge, and skips the store. A
 * pattern stays after a reload removes its cache, because its entries remain and other nodes may still use
 * them.
 */
export class CachedPaths {
  readonly #matcher = new Matcher<true>();
  readonly #patterns = new Set<string>();
  /** Patterns that are not in the matcher yet. They are compiled at the next write, to keep start-up fast. */
  readonly #unmatched: string[] = [];

  add(pattern: string): void {
    if (this.#patterns.size > MAX_REMEMBERED || this.#patterns.has(pattern)) return;
    this.#patterns.add(pattern);
    this.#unmatched.push(pattern);
  }

  has(path: string): boolean {
    if (this.#patterns.size === 0) return false;
    for (const pattern of this.#unmatched.splice(0)) {
      const segments = parsePattern(pattern).flatMap((segment) =>
        segment.kind === 'static' ? parsePattern(canonicalPath(encode(segment.text))) : [segment],
      );
      this.#matcher.add(segments, [], true);
    }
    const canonical = canonicalPath(path);
    // Try both readings of an escaped slash: the router keeps it inside one parameter, and `canonicalPath`
    // splits at it.
    const withSlashInSegment = /%2f/i.test(path) && canonicalPath(path.replace(/%2f/gi, '_'));
    const hasOverflowed = this.#patterns.size > MAX_REMEMBERED;
    if (hasOverflowed) return true;
    return [canonical, withSlashInSegment].some((form) => form && this.#matcher.match(form, ''));
  }
}
