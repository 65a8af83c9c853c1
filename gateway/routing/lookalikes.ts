import type { RouteConfig } from '../config/types.ts';
import { Matcher } from './matcher.ts';
import { parsePattern } from './pattern.ts';

/**
 * With an open catch-all beside a guarded `/admin` on one upstream, `/Admin`, `/admin;x` and `/admin%2Fx` miss
 * the guarded route, yet many servers read them as its path. This finds such spellings.
 */
export class Lookalikes {
  readonly #guardedUpstreams = new Set<string>();
  readonly #loosely = new Matcher<RouteConfig>();

  constructor(routes: RouteConfig[]) {
    for (const route of routes) {
      if (route.handler.kind !== 'proxy') continue;
      if (isGuarded(route)) this.#guardedUpstreams.add(route.handler.upstream);
      const segments = parsePattern(route.path).map((segment) =>
        segment.kind === 'static' ? { ...segment, text: segment.text.toLowerCase() } : segment,
      );
      this.#loosely.add(segments, route.methods, route);
    }
  }

  /** Whether `path`, which the catch-all of `route` matched, could be read as a guarded route's. */
  evadesGuards(route: RouteConfig, path: string, method: string): boolean {
    const { handler } = route;
    if (handler.kind !== 'proxy' || !this.#guardedUpstreams.has(handler.upstream)) return false;
    const loose = path
      .replace(/%2f|%5c|\\/gi, '/')
      .replace(/(?:;|%3b)[^/]*/gi, '')
      .replace(/%[46][1-9a-f]|%[57][0-9a]/gi, decodeURIComponent)
      .toLowerCase();
    const other = this.#loosely.match(loose, method)?.value;
    const sameUpstream = other?.handler.kind === 'proxy' && other.handler.upstream === handler.upstream;
    return sameUpstream && other.path !== route.path && isGuarded(other);
  }
}

function isGuarded({ auth, signed }: RouteConfig): boolean {
  return auth !== undefined || signed !== undefined;
}
