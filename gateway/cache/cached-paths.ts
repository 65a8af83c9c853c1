import { Matcher } from '../routing/matcher.ts';
import { parsePattern } from '../routing/pattern.ts';
import { encode } from '../routing/url.ts';
import { canonicalPath } from './subjects.ts';

const MAX_REMEMBERED = 100_000;

/**
 * The paths at which replies are stored, so that a write elsewhere costs nothing. A path stays here after a
 * reload takes its cache away: its entries outlive that, and other nodes may still be using them.
 */
export class CachedPaths {
  readonly #matcher = new Matcher<true>();
  readonly #patterns = new Set<string>();
  /** Added to the matcher at the next write, so that a start does not pay for them. */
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
    // An escaped slash is part of one parameter to the router, and a separator in the canonical form.
    const whole = /%2f/i.test(path) && canonicalPath(path.replace(/%2f/gi, '_'));
    return (
      this.#patterns.size > MAX_REMEMBERED ||
      [canonical, whole].some((form) => form && this.#matcher.match(form, ''))
    );
  }
}
