// Which requests are the gateway's, in a host that has routes of its own.
import type { Incoming } from '../core/call.ts';
import type { Config } from '../public/config/config.ts';
import type { RouteConfig } from '../public/config/route.ts';
import type { Transaction } from '../runtime/transaction.ts';

/** What a host's mount needs of the gateway. */
export interface Mounted {
  readonly config: Config;
  open(incoming: Incoming): Transaction;
}

/** A `local` route is the host's to answer, also with a method that the route lacks. */
export function isGatewaysRequest({ config }: Mounted, { matched, endpoint }: Transaction): boolean {
  return matched && !isLocal(config.routes[endpoint.name]);
}

/** Whether the gateway answers any method at `url`, which is a path or a whole URL. */
export function isGatewaysUrl(gateway: Mounted, url: string): boolean {
  const transaction = gateway.open({
    method: 'GET',
    url,
    headers: {},
    peer: undefined,
    encrypted: false,
    websocket: false,
    openBody: undefined,
  });
  if (!transaction.matched) return false;
  if (isGatewaysRequest(gateway, transaction)) return true;

  const { routes } = gateway.config;
  const localPath = routes[transaction.endpoint.name]?.path;
  return Object.values(routes).some((route) => route.path === localPath && !isLocal(route));
}

function isLocal(route: RouteConfig | undefined): boolean {
  return route?.handler.kind === 'local';
}
