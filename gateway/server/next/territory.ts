import type { Config } from '../../core/config.ts';
import type { Gateway } from '../../gateway.ts';
import { isWithin } from '../../http/url-parts.ts';
import { traitsOf } from '../../routes-file/features.ts';
import { Matcher } from '../../routing/matcher.ts';
import { catchAllName, parsePattern, type Segment } from '../../routing/pattern.ts';
import { type Layout, readLayout } from './layout.ts';

const RESCAN_IN_DEVELOPMENT = 1000;

/** Which of the gateway's paths a Next app has a claim to, by a route of its own or by its middleware. */
export class Territory {
  readonly layout: Layout;
  /** Whether the gateway's `basePath` lies within Next's. */
  readonly containsGateway: boolean;
  readonly #own = new Matcher<true>();
  readonly #files: Set<string>;
  readonly #hasCatchAll: boolean;
  readonly #hasNoClaim: boolean;

  constructor(layout: Layout, basePath: string) {
    this.layout = layout;
    this.containsGateway = isWithin(basePath, layout.basePath);
    const base = basePath.split('/').filter(Boolean);
    const below = layout.routes
      .flatMap((route) => parsed(layout.basePath + route))
      .filter((segments) =>
        base.every((text, index) => segments[index]?.kind === 'static' && segments[index].text === text),
      );
    const own = below.filter(
      (segments) => segments.length !== base.length + 1 || catchAllName(segments) === undefined,
    );
    for (const segments of own) this.#own.add(segments, [], true);
    const files = layout.files.map((file) => layout.basePath + file);
    this.#files = new Set(files.filter((file) => file.startsWith(`${basePath}/`)));
    this.#hasCatchAll = own.length < below.length;
    this.#hasNoClaim = own.length + this.#files.size === 0 && basePath !== layout.basePath;
  }

  /** Whether Next must get the request. What passes the middleware comes back through the catch-all. */
  owns(path: string): boolean {
    return this.#hasRouteAt(path) || (this.#hasCatchAll && this.runsMiddlewareAt(path));
  }

  /** It errs towards yes: conditions on headers count as met, and every spelling of the path is tried. */
  runsMiddlewareAt(path: string): boolean {
    const { middleware, basePath, locale } = this.layout;
    if (middleware.length === 0) return false;
    const decoded = path.replace(/(%[\da-f]{2})+/gi, (run) =>
      Buffer.from(run.replaceAll('%', ''), 'hex').toString(),
    );
    const spellings = [path, decoded.replace(/[/\\]+/g, '/')];
    if (locale)
      spellings.push(...spellings.map((each) => `${basePath}/${locale}${each.slice(basePath.length)}`));
    return middleware.some((matcher) => spellings.some((each) => matcher.test(each)));
  }

  warnings(config: Config): string[] {
    const { basePath, middleware } = this.layout;
    if (!this.containsGateway) {
      return [
        `Next's basePath is ${basePath}, so write "basePath: ${basePath}${config.basePath}" in the routes file. Until then signed URLs lack it, and only the catch-all is behind the app's middleware.`,
      ];
    }
    if (middleware.length === 0) return [];
    if (!this.#hasCatchAll)
      return [
        "The app's middleware does not run for gateway routes: the app has no catch-all. `postern init` writes it.",
      ];
    const sockets = Object.values(config.routes).filter((route) => traitsOf(route).upgrades);
    const names = sockets.slice(0, 10).map(({ name }) => name);
    return names.length > 0
      ? [
          `The app's middleware cannot run for a WebSocket, so guard these in the routes file: ${names.join(', ')}.`,
        ]
      : [];
  }

  #hasRouteAt(path: string): boolean {
    if (this.#hasNoClaim) return false;
    if (path.startsWith(`${this.layout.basePath}/_next/`) || this.#files.has(path)) return true;
    try {
      return this.#own.match(path, '') !== undefined;
    } catch {
      return false;
    }
  }
}

/** Gives the territory as it now stands, or nothing if `dir` holds no build. */
export function watchTerritory(gateway: Gateway, dir: string, dev: boolean): () => Territory | undefined {
  let seen: { config: Config; at: number; territory: Territory | undefined } | undefined;

  return () => {
    const { config } = gateway;
    if (seen?.config === config && !(dev && Date.now() - seen.at > RESCAN_IN_DEVELOPMENT))
      return seen.territory;
    // A new build on disk is not the one that is running.
    const layout = (!dev && seen?.territory?.layout) || readLayout(dir, dev);
    const territory = layout && new Territory(layout, config.basePath);
    seen = { config, at: Date.now(), territory };

    return territory;
  };
}

/** A file name that is no pattern of ours cannot be told apart from a gateway route, and is passed over. */
function parsed(route: string): Segment[][] {
  try {
    return [parsePattern(route)];
  } catch {
    return [];
  }
}
