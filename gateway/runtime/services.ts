import type { Logger } from 'pino';
import type { Invalidate, Invalidator } from '../cache/invalidation.ts';
import { ResponseCache } from '../cache/response-cache.ts';
import { type CacheConfig, cachesOf } from '../cache/settings.ts';
import { createStepCache, type StepCache } from '../cache/step-cache.ts';
import type { BufferPool } from '../core/buffers.ts';
import type { Dependence } from '../core/call.ts';
import type { Config, Limits, RouteConfig } from '../core/config.ts';
import { digest } from '../core/digest.ts';
import type { Secrets } from '../core/secrets.ts';
import { createAuthenticator } from '../guards/auth/authenticator.ts';
import { createLogin, type Login } from '../guards/auth/oidc/login.ts';
import type { Refreshes } from '../guards/auth/oidc/refreshes.ts';
import type { SessionServices } from '../guards/auth/oidc/sessions.ts';
import type { OidcConfig } from '../guards/auth/oidc/settings.ts';
import type { RouteAuth } from '../guards/auth/settings.ts';
import type { Authenticator } from '../guards/auth/types.ts';
import type { HandlerServices } from '../handlers/services.ts';
import { isSafeMethod } from '../http/headers.ts';
import { asKeyed, traitsOf, upstreamsOf } from '../routes-file/features.ts';
import { parsePattern, shapeOf } from '../routing/pattern.ts';
import { TokenVerifier } from '../signing/tokens.ts';
import type { Purges, Store } from '../store/types.ts';
import type { Stats } from '../telemetry/stats.ts';
import type { Tracing } from '../telemetry/tracing.ts';
import type { Destinations } from '../upstream/destinations.ts';
import { GuardedFetcher } from '../upstream/guarded-fetcher.ts';
import { type Outbound, ServerCalls } from '../upstream/server-calls.ts';
import type { UpstreamConfig } from '../upstream/settings.ts';
import { Upstream } from '../upstream/upstream.ts';
import { Parts } from './parts.ts';

/** What lasts as long as the process does. */
export interface Foundation {
  store: Store;
  log: Logger;
  stats: Stats;
  /** How many worker processes share this node's `concurrency` limits. */
  processes: number;
  invalidator: Invalidator;
  buffers: BufferPool;
  refreshes: Refreshes;
  tracing: Tracing;
  /** What the log masks. */
  logged: { secrets: Secrets };
}

/** The stateful parts behind one version of the routes file. Those whose settings are unchanged carry over. */
export class Services implements HandlerServices {
  readonly store: Store;
  readonly log: Logger;
  readonly purges: Purges;
  readonly limits: Limits;
  readonly cache: ResponseCache;
  readonly verifier: TokenVerifier;
  readonly upstreams: Map<string, Upstream>;
  readonly #config: Config;
  readonly secrets: Secrets;
  readonly buffers: BufferPool;
  readonly #readers = new Map<string, RouteConfig>();
  readonly #parts: Parts;
  readonly #foundation: Foundation;
  readonly #outbound: Outbound;
  readonly #servers: ServerCalls;

  constructor(
    foundation: Foundation,
    config: Config,
    keys: string[],
    secrets: Secrets,
    previous: Services | undefined,
  ) {
    this.secrets = secrets;
    this.buffers = foundation.buffers;
    const { store, log, stats, processes, invalidator } = foundation;
    const { limits } = config;
    this.store = store;
    this.log = log;
    this.purges = store.purges;
    this.limits = limits;
    this.#config = config;
    this.#parts = new Parts(previous ? previous.#parts : undefined);
    this.#foundation = foundation;
    this.#outbound = { egress: config.egressProxy, trace: () => foundation.tracing.spans?.background };
    this.#servers = new ServerCalls(this.#outbound);

    this.cache = this.#parts.get(
      'cache',
      [limits.memoryCache, limits.cacheEntry],
      () => new ResponseCache(store, limits),
    );
    this.verifier = this.#parts.get('verifier', keys, () => new TokenVerifier(keys));
    this.upstreams = new Map(
      Object.entries(config.upstreams).map(([name, upstream]) => [
        name,
        this.#parts.get(
          'upstream',
          [upstream, config.egressProxy],
          () =>
            new Upstream(shareOf(upstream, processes), store.budgets, stats.upstream(name), this.#outbound),
        ),
      ]),
    );
    const routes = Object.values(config.routes);
    const takesWrites = routes.some(({ methods }) => !methods.every(isSafeMethod));
    for (const route of routes) {
      if (cachesOf(route, traitsOf(route)).length > 0) invalidator.noteCache(config.basePath, route);
      if (takesWrites && route.methods.includes('GET')) this.#readers.set(pathOf(route), route);
    }
  }

  upstream(name: string): Upstream {
    const upstream = this.upstreams.get(name);
    if (!upstream) throw new Error(`There is no upstream named "${name}".`);
    return upstream;
  }

  fetcher({ allow, allowPrivate }: Destinations): GuardedFetcher {
    const { redirects } = this.limits;
    const create = () => new GuardedFetcher({ allow, allowPrivate }, redirects, this.#outbound.egress);
    return this.#parts.get('fetcher', [allow, allowPrivate, redirects, this.#outbound.egress], create);
  }

  authenticator({ name, provider }: RouteAuth): Authenticator {
    if (provider.kind === 'oidc') return this.login(name, provider);
    return this.#parts.get('authenticator', [name, provider, this.#outbound.egress], () =>
      createAuthenticator(name, provider, this.log, this.#servers),
    );
  }

  login(name: string, config: OidcConfig): Login {
    const { publicUrl = '', basePath, cors } = this.#config;
    const { store, refreshes, stats, log } = this.#foundation;
    const count: SessionServices['count'] = (event, result) => stats.countLogin(event, name, result);
    const services = {
      store: store.logins,
      refreshes,
      count,
      servers: this.#servers,
      publicUrl,
      basePath,
      cors,
    };
    return this.#parts.get('login', [name, config, publicUrl, basePath, cors, this.#outbound.egress], () =>
      createLogin(name, config, { ...services, log: log.child({ auth: name }) }),
    );
  }

  stepCache(route: RouteConfig, step: string, config: CacheConfig, dependence: Dependence): StepCache {
    const prefix = () => `${this.fingerprint(route)} ${step}`;
    return createStepCache(this.cache, route, config, prefix, dependence, this.secrets);
  }

  /** Names a route's definition, with all that its upstreams are sent. Their budgets and breakers are left out. */
  fingerprint(route: RouteConfig): string {
    const upstreams = upstreamsOf(route).map((name) => {
      const { origin, basePath, query, headers, transparent, forwardHeaders, credentials, host, cert } =
        this.upstream(name).config;
      return [
        origin,
        basePath,
        query,
        headers,
        transparent,
        forwardHeaders,
        ...[credentials, host, cert].filter(Boolean),
      ];
    });
    return `${route.name}@${digest(JSON.stringify([asKeyed(route), upstreams, this.#config.basePath])).slice(0, 16)}`;
  }

  invalidationFor(route: RouteConfig): Invalidate {
    const reader = this.#readers.get(pathOf(route));
    return this.#foundation.invalidator.forRoute(
      route,
      reader && { name: reader.name, caches: cachesOf(reader, traitsOf(reader)) },
    );
  }

  /** Call once every route is compiled and this version is serving. */
  takeOver(): void {
    for (const upstream of this.upstreams.values()) upstream.connections.startProbing();
    for (const part of this.#parts.settle()) if (part instanceof Upstream) part.connections.retire();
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
