import type { Logger } from 'pino';
import type { CacheServices } from '../cache/response-cache.ts';
import type { Handler } from '../core/call.ts';
import type { Handlers, RouteConfig } from '../core/config.ts';
import type { WorkServices } from '../core/work-services.ts';
import type { FunctionServices } from '../functions/place.ts';
import type { Purges } from '../store/types.ts';
import type { Destinations } from '../upstream/destinations.ts';
import type { Fetcher } from '../upstream/guarded-fetcher.ts';

/** What the gateway lends to a handler when its route is compiled. The gateway closes all of it. */
export interface HandlerServices extends CacheServices, WorkServices, FunctionServices {
  log: Logger;

  /** For a handler that remembers things itself, and must forget them on a purge. */
  purges: Purges;
  fetcher(destinations: Destinations): Fetcher;
}

export type HandlerFactory<Kind extends keyof Handlers> = (
  route: RouteConfig,
  config: Handlers[Kind],
  services: HandlerServices,
) => Handler;
