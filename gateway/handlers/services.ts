import type { Logger } from 'pino';
import type { CacheConfig } from '../cache/settings.ts';
import type { StepCache } from '../cache/step-cache.ts';
import type { Dependence, Handler } from '../core/call.ts';
import type { Handlers, Limits, RouteConfig } from '../core/config.ts';
import type { Secrets } from '../core/secrets.ts';
import type { Purges } from '../store/types.ts';
import type { Destinations } from '../upstream/destinations.ts';
import type { Fetcher } from '../upstream/types.ts';
import type { Upstream } from '../upstream/upstream.ts';

/** What the gateway lends to a handler when its route is compiled. The gateway closes all of it. */
export interface HandlerServices {
  limits: Limits;
  log: Logger;
  secrets: Secrets;
  /** For a handler that remembers things itself, and must forget them on a purge. */
  purges: Purges;
  upstream(name: string): Upstream;
  fetcher(destinations: Destinations): Fetcher;
  stepCache(route: RouteConfig, step: string, config: CacheConfig, dependence: Dependence): StepCache;
}

export type HandlerFactory<Kind extends keyof Handlers> = (
  route: RouteConfig,
  config: Handlers[Kind],
  services: HandlerServices,
) => Handler;
