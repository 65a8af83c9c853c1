import type { Gateway } from '../../gateway.ts';
import { isWithin } from '../../http/url-parts.ts';
import type { Config } from '../../public/config/config.ts';
import { Matcher } from '../../routing/matcher.ts';
import { catchAllName, parsePattern, type Segment, shapeOf } from '../../routing/pattern.ts';
import { LooseMatcher } from '../../routing/spelling.ts';
import { type NextLayout, readLayout } from './layout.ts';
import { MiddlewareMatcher } from './middleware.ts';

const RESCAN_IN_DEVELOPMENT = 1000;

/**
 * Tells which of the gateway's paths must go to a Next app first, because of its own routes or its
 * middleware.
 */
export class NextRouteTable {
  readonly layout: NextLayout;
  readonly middleware: MiddlewareMatcher;
  /** Whether the gateway's `basePath` lies within Next's. */
  readonly containsGateway: boolean;
  /** The app's routes that end in a catch-all, and may hand requests to the gateway. */
  readonly catchAlls: Segment[][];
  readonly #byShape: Map<string, Segment[]>;
  readonly #routes = new Matcher<Segment[]>();
  readonly #routesLoosely = new LooseMatcher<Segment[]>();
  readonly #files: Set<string>;
  readonly #gatewayPaths: Set<string>;
  readonly #hasCatchAll: boolean;
  readonly #hasOwnRoutes: boolean;

  /** `gatewayPaths` are the whole paths of the gateway's routes, as the routes file spells them. */
  constructor(layout: NextLayout, basePath: string, gatewayPaths: string[] = []) {
    this.layout = layout;
    this.middleware = new MiddlewareMatcher(layout);
    this.containsGateway = isWithin(basePath, layout.basePath);
    this.#gatewayPaths = new Set(gatewayPaths);

    const base = basePath.split('/').filter(Boolean);
    const isBelowBase = (segments: Segment[]) =>
      base.every((text, index) => segments[index]?.kind === 'static' && segments[index].text === text);
    const isCatchAll = (segments: Segment[]) =>
      segments.length === base.length + 1 && catchAllName(segments) !== undefined;
    const below = layout.routes.flatMap((route) => parsed(layout.basePath + route)).filter(isBelowBase);
    const own = below.filter((segments) => !isCatchAll(segments));
    for (const segments of own) {
      this.#routes.add(segments, [], segments);
      this.#routesLoosely.add(segments, [], segments);
    }
    // If the gateway's `basePath` does not include Next's, Next strips its own from the paths that it hands
    // over.
    const prefix = this.containsGateway ? layout.basePath : '';
    const mounts = layout.routes.flatMap((route) => parsed(prefix + route)).filter(isBelowBase);
    this.catchAlls = mounts.filter((segments) => catchAllName(segments) !== undefined);
    this.#byShape = new Map(mounts.map((segments) => [shapeOf(segments), segments]));
    const files = layout.files.map((file) => layout.basePath + file);
    this.#files = new Set(files.filter((file) => file.startsWith(`${basePath}/`)));
    this.#hasCatchAll = below.some(isCatchAll);
    this.#hasOwnRoutes = own.length > 0;
  }

  /**
   * Whether Next must get the request. A request that passes the middleware comes back through the catch-all.
   */
  owns(path: string): boolean {
    return this.#serves(path) || this.#resemblesRoute(path) || this.#mayPassMiddleware(path);
  }

  /** Whether Next gets the request only so that its middleware can run. */
  screens(path: string): boolean {
    return !this.#serves(path) && this.#mayPassMiddleware(path);
  }

  /**
   * Whether an upstream could read this path as one that the app guards, although Next did not read it so.
   * Next gives `/api/%6dine` and `/api/Mine` to the catch-all even where the app has `/api/mine`.
   */
  isLookalike(path: string): boolean {
    if (this.#gatewayPaths.has(path)) return false;
    return this.#resemblesRoute(path) || this.middleware.isEvadedBy(path);
  }

  /**
   * Whether a rewrite to the catch-all has taken a request around the app's middleware, or around one of its
   * routes.
   */
  isEvadedByRewrite(source: string, destination: string, catchAll: Segment[]): boolean {
    const skipsMiddleware = this.middleware.runsAt(destination) && !this.middleware.runsAt(source);
    const own = this.#routeAt(destination);
    const skipsRoute = own !== undefined && shapeOf(own) !== shapeOf(catchAll);
    return skipsMiddleware || skipsRoute || this.isLookalike(destination);
  }

  /** The app's route that matches the same paths as a gateway pattern, as a list of one or none. */
  routesLike(pattern: string): Segment[][] {
    const route = this.#byShape.get(shapeOf(parsePattern(pattern)));
    return route ? [route] : [];
  }

  warnings(config: Config): string[] {
    const { basePath, middleware } = this.layout;
    if (!this.containsGateway) {
      return [
        `Next's basePath is ${basePath}, so write "basePath: ${basePath}${config.basePath}" in the routes file. Until then signed URLs lack it, and only the catch-all is behind the app's middleware.`,
      ];
    }
    if (middleware.length === 0 || this.#hasCatchAll) return [];
    return [
      "The app's middleware does not run for gateway routes: the app has no catch-all. `postern init` writes it.",
    ];
  }

  #mayPassMiddleware(path: string): boolean {
    return this.#hasCatchAll && (this.middleware.runsAt(path) || this.middleware.isEvadedBy(path));
  }

  /** Whether Next answers this path itself, from a route, a public file or its own assets. */
  #serves(path: string): boolean {
    if (this.#files.has(path) || path.startsWith(`${this.layout.basePath}/_next/`)) return true;
    return this.#routeAt(path) !== undefined;
  }

  /**
   * Whether a lenient server would read the path as one of the app's routes, which Next does not choose for
   * it.
   */
  #resemblesRoute(path: string): boolean {
    if (!this.#hasOwnRoutes || this.#gatewayPaths.has(path)) return false;
    const chosen = this.#routeAt(path);
    if (chosen && !isSpelledAsWritten(path, chosen)) return true;
    const resembled = this.#routesLoosely.match(path, '')?.value;
    return resembled !== undefined && resembled !== chosen;
  }

  #routeAt(path: string): Segment[] | undefined {
    if (!this.#hasOwnRoutes) return undefined;
    try {
      return this.#routes.match(path, '')?.value;
    } catch {
      // The path has a malformed escape, so the gateway will refuse the request.
      return undefined;
    }
  }
}

/** Whether a path spells a route's fixed segments exactly. Next compares them without decoding the path. */
function isSpelledAsWritten(path: string, route: Segment[]): boolean {
  const sent = path.split('/').filter(Boolean);
  return route.every(
    (segment, index) =>
      segment.kind !== 'static' || sent[index] === segment.text || sent[index] === encodeURI(segment.text),
  );
}

/** Makes a function that returns the current route table, or undefined if `dir` holds no build. */
export function watchRouteTable(
  gateway: Gateway,
  dir: string,
  dev: boolean,
): () => NextRouteTable | undefined {
  // A WeakMap, so that an idle server does not keep a replaced version of the routes alive.
  const seenAt = new WeakMap<Config, number>();
  let table: NextRouteTable | undefined;

  return () => {
    const { config } = gateway;
    const at = seenAt.get(config);
    const isCurrent = at !== undefined && (!dev || Date.now() - at <= RESCAN_IN_DEVELOPMENT);
    if (isCurrent) return table;

    // In production, keep the first layout. A newer build on disk is not the one that is running.
    const layout = table && !dev ? table.layout : readLayout(dir, dev);
    const gatewayPaths = Object.values(config.routes).map(({ path }) => config.basePath + path);
    table = layout && new NextRouteTable(layout, config.basePath, gatewayPaths);
    seenAt.set(config, Date.now());
    return table;
  };
}

/**
 * Parses one of Next's routes, as a list of one. A route whose syntax the gateway does not know is skipped.
 */
function parsed(route: string): Segment[][] {
  try {
    return [parsePattern(route)];
  } catch {
    return [];
  }
}
