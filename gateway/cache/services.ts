import type { Traits } from '../config/feature.ts';
import type { Config, RouteConfig } from '../core/config.ts';
import type { Parts } from '../core/parts.ts';
import { isSafeMethod } from '../http/headers.ts';
import { parsePattern, shapeOf } from '../routing/pattern.ts';
import type { Store } from '../store/types.ts';
import type { UpstreamServices } from '../upstream/services.ts';
import { fingerprintsOf } from './fingerprints.ts';
import type { Invalidate, Invalidator } from './invalidation.ts';
import { type CacheServices, ResponseCache } from './response-cache.ts';
import { cachesOf } from './settings.ts';

export interface InvalidationServices {
  /** What a write on this route drops from the cache. */
  invalidationFor(route: RouteConfig): Invalidate;
}

export interface CacheFoundation {
  store: Store;
  invalidator: Invalidator;
}

/** What the cache needs from the rest of the gateway. */
interface CacheDependencies extends Pick<UpstreamServices, 'upstream'>, Pick<CacheServices, 'secrets'> {
  traitsOf(route: RouteConfig): Traits;
  asKeyed(route: RouteConfig): object;
  /** A digest of the app's functions, if it has any. */
  codeVersion: string | undefined;
}

export function createCacheServices(
  { store, invalidator }: CacheFoundation,
  config: Config,
  parts: Parts,
  { upstream, secrets, traitsOf, asKeyed, codeVersion }: CacheDependencies,
): CacheServices & InvalidationServices {
  const { limits, basePath } = config;
  const sizes = [limits.memoryCache, limits.cacheEntry];
  const cache = parts.get('cache', sizes, () => new ResponseCache(store, limits));
  const cachesOn = (route: RouteConfig) => cachesOf(route, traitsOf(route));

  // The route that answers a GET of each path, whose entries a write to that path makes stale.
  const readers = new Map<string, RouteConfig>();
  const routes = Object.values(config.routes);
  const takesWrites = routes.some(({ methods }) => !methods.every(isSafeMethod));
  for (const route of routes) {
    if (cachesOn(route).length > 0) invalidator.cachedPaths.add(basePath + route.path);
    if (takesWrites && route.methods.includes('GET')) readers.set(pathOf(route), route);
  }

  return {
    cache,
    secrets,
    upstream,

    fingerprint(route) {
      // A function's results depend on its code, and on every upstream, since it may call any.
      const upstreams = route.functions
        ? Object.keys(config.upstreams).sort()
        : (traitsOf(route).upstreams ?? []);
      const keyed = route.functions ? { ...asKeyed(route), codeVersion, upstreams } : asKeyed(route);
      const called = upstreams.map((name) => upstream(name).config);
      return cache.tiers.prefixes.prefixFor(fingerprintsOf(route, keyed, called, basePath));
    },

    invalidationFor(route) {
      const found = readers.get(pathOf(route));
      const reader = found && { name: found.name, caches: cachesOn(found), auth: found.auth?.name };
      return invalidator.forRoute(route, reader);
    },
  };
}

function pathOf(route: RouteConfig): string {
  return shapeOf(parsePattern(route.path));
}
