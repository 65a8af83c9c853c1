import type { Logger } from 'pino';
import type { StepCache } from '../cache/step-cache.ts';
import type { CacheConfig, Destinations, Limits, RouteConfig } from '../config/types.ts';
import type { Dependence } from '../core/call.ts';
import type { Secrets } from '../core/secrets.ts';
import type { Purges } from '../store/types.ts';
import type { Fetcher, Upstream } from '../upstream/types.ts';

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
