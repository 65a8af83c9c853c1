import type { Logger } from 'pino';
import type { Invalidate, Invalidator } from '../cache/invalidation.ts';
import { ResponseCache } from '../cache/response-cache.ts';
import { cachesOf } from '../cache/settings.ts';
import type { Config, RouteConfig, RouteRules } from '../core/config.ts';
import { HeldMemory, type MemoryPools } from '../core/held-memory.ts';
import { remembered } from '../core/remembered.ts';
import { RouteWork } from '../core/route-work.ts';
import type { Secrets } from '../core/secrets.ts';
import type { WorkQueue } from '../core/work-queue.ts';
import { createAuthenticator } from '../guards/auth/authenticator.ts';
import type { LoginCounts } from '../guards/auth/oidc/counts.ts';
import { createLogin, type Login } from '../guards/auth/oidc/login.ts';
import type { Refreshes } from '../guards/auth/oidc/refreshes.ts';
import type { SessionServices } from '../guards/auth/oidc/sessions.ts';
import type { OidcConfig } from '../guards/auth/oidc/settings.ts';
import type { RouteAuth } from '../guards/auth/settings.ts';
import type { Authenticator } from '../guards/auth/types.ts';
import { isSafeMethod } from '../http/headers.ts';
import { traitsOf, upstreamsOf } from '../routes-file/features.ts';
import { parsePattern, shapeOf } from '../routing/pattern.ts';
import { tokenVerifier } from '../signing/tokens.ts';
import type { Store } from '../store/types.ts';
import type { Stats } from '../telemetry/stats.ts';
import type { Tracing } from '../telemetry/tracing/tracing.ts';
import type { Destinations } from '../upstream/destinations.ts';
import { type Fetcher, guardedFetcher } from '../upstream/guarded-fetcher.ts';
import { serverCaller } from '../upstream/server-calls.ts';
import type { UpstreamConfig } from '../upstream/settings.ts';
import { Upstream } from '../upstream/upstream.ts';
import { fingerprintsOf } from './fingerprints.ts';
import { Parts } from './parts.ts';

/** What lasts as long as the process does. */
export interface Foundation {
  store: Store;
  log: Logger;
  stats: Stats;
  /** How many worker processes share this node's `concurrency` limits. */
  processes: number;
  invalidator: Invalidator;
  memory: MemoryPools;
  workQueue: WorkQueue;
  refreshes: Refreshes;
  loginCounts: LoginCounts;
  tracing: Tracing;
  /** What the log masks. */
  logged: { secrets: Secrets };
}

export type Services = ReturnType<typeof createServices>;

/** The stateful parts behind one version of the routes file. Those whose settings are unchanged carry over. */
export function createServices(
  foundation: Foundation,
  config: Config,
  keys: string[],
  secrets: Secrets,
  previous?: Parts,
) {
  const { store, log, stats, processes, invalidator, refreshes } = foundation;
  const { limits, basePath, publicUrl = '', cors, egressProxy: egress } = config;
  const parts = new Parts(previous);
  const outbound = { egress, trace: () => foundation.tracing.spans?.background };
  const callServer = serverCaller(outbound);
  const cache = parts.get(
    'cache',
    [limits.memoryCache, limits.cacheEntry],
    () => new ResponseCache(store, limits),
  );

  const upstreams = new Map<string, Upstream>();
  for (const [name, own] of Object.entries(config.upstreams)) {
    const create = () => new Upstream(shareOf(own, processes), store.budgets, stats.upstream(name), outbound);
    upstreams.set(name, parts.get('upstream', [own, egress], create));
  }

  const readers = new Map<string, RouteConfig>();
  const routes = Object.values(config.routes);
  const takesWrites = routes.some(({ methods }) => !methods.every(isSafeMethod));
  for (const route of routes) {
    if (cachesOf(route, traitsOf(route)).length > 0) invalidator.cachedPaths.add(basePath + route.path);
    if (takesWrites && route.methods.includes('GET')) readers.set(pathOf(route), route);
  }

  const queuedRoutes = new WeakMap<RouteRules, RouteWork>();

  function upstream(name: string): Upstream {
    const found = upstreams.get(name);
    if (!found) throw new Error(`There is no upstream named "${name}".`);
    return found;
  }

  function login(name: string, own: OidcConfig): Login {
    const count: SessionServices['count'] = (event, result) =>
      foundation.loginCounts.add(event, name, result);
    const services = { store: store.logins, refreshes, count, callServer, publicUrl, basePath, cors };
    return parts.get('login', [name, own, publicUrl, basePath, cors, egress], () =>
      createLogin(name, own, { ...services, log: log.child({ auth: name }) }),
    );
  }

  return {
    store,
    log,
    limits,
    secrets,
    parts,
    cache,
    upstreams,
    upstream,
    endpointSuppliers: Object.entries(config.auth).flatMap(([name, own]) =>
      own.kind === 'oidc' ? login(name, own) : [],
    ),
    purges: store.purges,
    memory: foundation.memory,
    holdMemory: () => new HeldMemory(foundation.memory, limits.bufferedReplies),
    /** The routes for which some guard or handler has asked for `workFor`. */
    queuedRoutes,
    verifier: parts.get('verifier', keys, () => tokenVerifier(keys)),

    workFor(route: RouteRules): RouteWork {
      return remembered(queuedRoutes, route, () => new RouteWork(foundation.workQueue, route.timeout));
    },

    fetcher({ allow, allowPrivate }: Destinations): Fetcher {
      const create = () => guardedFetcher({ allow, allowPrivate }, limits.redirects, egress);
      return parts.get('fetcher', [allow, allowPrivate, limits.redirects, egress], create);
    },

    authenticator({ name, provider }: RouteAuth): Authenticator {
      if (provider.kind === 'oidc') return login(name, provider);
      const create = () => createAuthenticator(name, provider, log, callServer);
      return parts.get('authenticator', [name, provider, egress], create);
    },

    fingerprint(route: RouteConfig): string {
      const called = upstreamsOf(route).map((name) => upstream(name).config);
      return cache.tiers.prefixes.prefixFor(fingerprintsOf(route, called, basePath));
    },

    invalidationFor(route: RouteConfig): Invalidate {
      const found = readers.get(pathOf(route));
      const reader = found && {
        name: found.name,
        caches: cachesOf(found, traitsOf(found)),
        auth: found.auth?.name,
      };
      return invalidator.forRoute(route, reader);
    },

    /** Call once every route is compiled and this version is serving. */
    takeOver(): void {
      for (const each of upstreams.values()) each.pool.startProbing();
      for (const part of parts.settle()) if (part instanceof Upstream) part.pool.retire();
    },
  };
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
