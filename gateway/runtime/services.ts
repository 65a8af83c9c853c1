import type { Logger } from 'pino';
import { ResponseCache } from '../cache/response-cache.ts';
import { createStepCache, type StepCache } from '../cache/step-cache.ts';
import type {
  CacheConfig,
  Config,
  Destinations,
  Limits,
  RouteAuth,
  RouteConfig,
  UpstreamConfig,
} from '../config/types.ts';
import { digest } from '../core/digest.ts';
import { type Authenticator, createAuthenticator } from '../guards/auth/authenticator.ts';
import type { HandlerServices } from '../handlers/services.ts';
import { parsePattern, shapeOf } from '../routing/pattern.ts';
import { TokenVerifier } from '../signing/tokens.ts';
import type { Purges, Store } from '../store/types.ts';
import type { Stats } from '../telemetry/stats.ts';
import { GuardedFetcher } from '../upstream/guarded-fetcher.ts';
import { PooledUpstream } from '../upstream/pooled-upstream.ts';
import { Parts } from './parts.ts';

/** What lasts as long as the process does. */
export interface Foundation {
  store: Store;
  log: Logger;
  stats: Stats;
  /** How many worker processes share this node's `concurrency` limits. */
  processes: number;
}

/** The stateful parts behind one version of the routes file. Those whose settings are unchanged carry over. */
export class Services implements HandlerServices {
  readonly store: Store;
  readonly log: Logger;
  readonly purges: Purges;
  readonly limits: Limits;
  readonly cache: ResponseCache;
  readonly verifier: TokenVerifier;
  readonly upstreams: Map<string, PooledUpstream>;
  readonly #config: Config;
  readonly #cachedPaths: Set<string>;
  readonly #caches: Parts<ResponseCache>;
  readonly #verifiers: Parts<TokenVerifier>;
  readonly #upstreams: Parts<PooledUpstream>;
  readonly #authenticators: Parts<Authenticator>;
  readonly #fetchers: Parts<GuardedFetcher>;

  constructor(foundation: Foundation, config: Config, keys: string[], previous: Services | undefined) {
    const { store, log, stats, processes } = foundation;
    const { limits } = config;
    this.store = store;
    this.log = log;
    this.purges = store.purges;
    this.limits = limits;
    this.#config = config;
    this.#caches = new Parts(previous ? previous.#caches : undefined);
    this.#verifiers = new Parts(previous ? previous.#verifiers : undefined);
    this.#upstreams = new Parts(previous ? previous.#upstreams : undefined);
    this.#authenticators = new Parts(previous ? previous.#authenticators : undefined);
    this.#fetchers = new Parts(previous ? previous.#fetchers : undefined);

    this.cache = this.#caches.get(
      [limits.memoryCache, limits.cacheEntry],
      () => new ResponseCache(store, limits),
    );
    this.verifier = this.#verifiers.get(keys, () => new TokenVerifier(keys));
    this.upstreams = new Map(
      Object.entries(config.upstreams).map(([name, upstream]) => [
        name,
        this.#upstreams.get(
          upstream,
          () => new PooledUpstream(shareOf(upstream, processes), store.budgets, stats.upstream(name)),
        ),
      ]),
    );
    this.#cachedPaths = new Set(
      Object.values(config.routes).flatMap((route) => (route.cache ? pathOf(route) : [])),
    );
  }

  upstream(name: string): PooledUpstream {
    const upstream = this.upstreams.get(name);
    if (!upstream) throw new Error(`There is no upstream named "${name}".`);
    return upstream;
  }

  fetcher({ allow, allowPrivate }: Destinations): GuardedFetcher {
    const { redirects } = this.limits;
    const create = () => new GuardedFetcher({ allow, allowPrivate }, redirects);
    return this.#fetchers.get([allow, allowPrivate, redirects], create);
  }

  authenticator({ name, provider }: RouteAuth): Authenticator {
    return this.#authenticators.get([name, provider], () => createAuthenticator(name, provider, this.log));
  }

  stepCache(route: RouteConfig, step: string, config: CacheConfig): StepCache {
    return createStepCache(this.cache, route, config, `${this.fingerprint(route)} ${step}`);
  }

  /** Names a route's definition, with all that its upstreams are sent. Their budgets and breakers are left out. */
  fingerprint(route: RouteConfig): string {
    const upstreams = upstreamsOf(route).map((name) => {
      const { origin, basePath, query, headers, transparent, forwardHeaders } = this.upstream(name).config;
      return [origin, basePath, query, headers, transparent, forwardHeaders];
    });
    const definition = { ...route, auth: route.auth && { ...route.auth, provider: undefined } };
    return `${route.name}@${digest(JSON.stringify([definition, upstreams, this.#config.basePath])).slice(0, 16)}`;
  }

  /** Whether this route, or another on its path, keeps replies that a write should invalidate. */
  isCachedPath(route: RouteConfig): boolean {
    return this.#cachedPaths.has(pathOf(route));
  }

  /** Call once every route is compiled and this version is serving. */
  retirePredecessor(): void {
    for (const upstream of this.#upstreams.settle()) upstream.retire();
    for (const parts of [this.#caches, this.#verifiers, this.#authenticators, this.#fetchers]) parts.settle();
  }
}

function shareOf(upstream: UpstreamConfig, processes: number): UpstreamConfig {
  if (!upstream.concurrency) return upstream;
  const { limit, queue } = upstream.concurrency;
  const share = { limit: Math.max(1, Math.floor(limit / processes)), queue: Math.ceil(queue / processes) };
  return { ...upstream, concurrency: share };
}

function pathOf(route: RouteConfig): string {
  return shapeOf(parsePattern(route.path));
}

export function upstreamsOf({ handler }: RouteConfig): string[] {
  if (handler.kind === 'proxy') return [handler.upstream];
  if (handler.kind === 'compose')
    return [...new Set(Object.values(handler.steps).map((step) => step.upstream))];
  return handler.kind === 'image' && handler.source.kind === 'upstream' ? [handler.source.upstream] : [];
}
