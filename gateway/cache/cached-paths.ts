import type { RouteConfig } from '../core/config.ts';
import { Matcher } from '../routing/matcher.ts';
import type { Segment } from '../routing/pattern.ts';
import { parsePattern, shapeOf } from '../routing/pattern.ts';
import { encode } from '../routing/url.ts';
import { canonicalPath } from './subjects.ts';

const MAX_REMEMBERED = 100_000;

/**
 * The paths at which replies are stored, so that a write elsewhere costs nothing. A path stays here after a
 * reload takes its cache away: its entries outlive that, and other nodes may still be using them.
 */
export class CachedPaths {
  #matcher = new Matcher<true>();
  readonly #shapes = new Set<string>();
  /** Set once there are too many to tell apart. */
  #everywhere = false;

  add(basePath: string, route: RouteConfig): void {
    const segments = parsePattern(basePath + route.path).flatMap((segment): Segment[] =>
      segment.kind === 'static' ? parsePattern(canonicalPath(encode(segment.text))) : [segment],
    );
    const shape = shapeOf(segments);
    if (this.#everywhere || this.#shapes.has(shape)) return;
    this.#matcher.add(segments, [], true);
    this.#everywhere = this.#shapes.add(shape).size > MAX_REMEMBERED;
    if (this.#everywhere) this.#matcher = new Matcher();
  }

  has(path: string): boolean {
    if (this.#shapes.size === 0) return false;
    const canonical = canonicalPath(path);
    // An escaped slash is part of one parameter to the router, and a separator in the canonical form.
    const whole = /%2f/i.test(path) && canonicalPath(path.replace(/%2f/gi, '_'));
    return this.#everywhere || [canonical, whole].some((form) => form && this.#matcher.match(form, ''));
  }
}
