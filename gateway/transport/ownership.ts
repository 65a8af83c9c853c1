// Which requests are the gateway's, in a host that has routes of its own.
import type { Logger } from 'pino';
import type { Incoming } from '../core/call.ts';
import { remembered } from '../core/remembered.ts';
import type { Config } from '../public/config/config.ts';
import type { RouteConfig } from '../public/config/route.ts';
import type { Transaction } from '../runtime/transaction.ts';

/** What a host's mount needs of the gateway. */
export interface Mounted {
  readonly config: Config;
  readonly log: Logger;
  open(incoming: Incoming): Transaction;
}

/**
 * Whether the gateway answers a request. The host answers a `local` route, even for a method that the route
 * lacks.
 */
export function isGatewaysRequest({ config }: Mounted, { matched, endpoint }: Transaction): boolean {
  return matched && !isLocal(config.routes[endpoint.name]);
}

/** Whether the gateway answers any method at `url`, which is a path or a whole URL. */
export function isGatewaysUrl(gateway: Mounted, url: string | URL): boolean {
  if (typeof url !== 'string' && !(url instanceof URL))
    throw new TypeError('gateway.handles takes a path or a URL, such as request.url.');
  warnOfLocalRoutes(gateway);
  const request = {
    url: String(url),
    headers: {},
    peer: undefined,
    encrypted: false,
    websocket: false,
    openBody: undefined,
  };
  return remembered(methodLists, gateway.config, methodsToTry).some((method) =>
    isGatewaysRequest(gateway, gateway.open({ ...request, method })),
  );
}

const methodLists = new WeakMap<Config, string[]>();

/**
 * The methods with which to probe a path. GET alone finds any path, unless a local or internal route may
 * shadow it.
 */
function methodsToTry(config: Config): string[] {
  const routes = Object.values(config.routes);
  const answered = routes.filter((route) => !isLocal(route) && !route.internal);
  const others = answered.length < routes.length ? answered.flatMap((route) => route.methods) : [];
  return [...new Set(['GET', ...others])];
}

const checkedForLocalRoutes = new WeakSet<Config>();

/**
 * Warns, once for each version of the routes file, that requests for local routes reach the host unguarded.
 * It is not an error, since the app may still run the guards through `gateway.admit` or `postern/next`.
 */
export function warnOfLocalRoutes({ config, log }: Mounted): void {
  if (checkedForLocalRoutes.has(config)) return;
  checkedForLocalRoutes.add(config);
  const routes = Object.keys(config.routes).filter((name) => isLocal(config.routes[name]));
  if (routes.length === 0) return;
  log.warn(
    { routes },
    'Requests for local routes go to the app, and the gateway runs none of their guards on the way. Outside Next, answer each with "run" in place of "local", or guard it in the app.',
  );
}

function isLocal(route: RouteConfig | undefined): boolean {
  return route?.handler.kind === 'local';
}
