import { loosePath } from '../../routing/spelling.ts';
import { decoded } from './decoded.ts';
import type { NextLayout } from './layout.ts';

/** Matches a percent-escaped letter or digit, which no honest client needs to send. */
const ESCAPED_LETTER_OR_DIGIT = /%(?:3\d|[46][1-9a-f]|[57][\da])/i;

/**
 * Tells where a Next app's middleware runs. A matcher's conditions on headers and cookies are assumed to be
 * met.
 */
export class MiddlewareMatcher {
  readonly #layout: NextLayout;
  readonly #inAnyCase: RegExp[];

  constructor(layout: NextLayout) {
    this.#layout = layout;
    this.#inAnyCase = layout.middleware.map((matcher) => new RegExp(matcher, 'i'));
  }

  /**
   * Whether the middleware runs at a path. Like Next, this tries the path as it was sent, and then decoded.
   */
  runsAt(path: string): boolean {
    const { middleware } = this.#layout;
    if (middleware.length === 0) return false;
    return (
      this.#matches(middleware, path) || (path.includes('%') && this.#matches(middleware, decoded(path)))
    );
  }

  /**
   * Whether a path gets around the middleware, although an upstream could read it as one that the middleware
   * guards.
   */
  isEvadedBy(path: string): boolean {
    if (this.#inAnyCase.length === 0) return false;
    // Middleware is handed the path undecoded, so its own test for `/admin` would let `/%61dmin` pass.
    if (this.runsAt(path)) return ESCAPED_LETTER_OR_DIGIT.test(path);
    return this.#matches(this.#inAnyCase, loosePath(path));
  }

  #matches(matchers: RegExp[], path: string): boolean {
    const { basePath, locale } = this.#layout;
    const spellings = locale ? [path, `${basePath}/${locale}${path.slice(basePath.length)}`] : [path];
    return matchers.some((matcher) => spellings.some((spelling) => matcher.test(spelling)));
  }
}
