import type { Logger } from 'pino';
import { remembered } from '../../core/remembered.ts';
import type { WorkServices } from '../../core/work-services.ts';
import type { FunctionServices } from '../../functions/place.ts';
import type { UpstreamServices } from '../../upstream/services.ts';
import { upstreamClients } from './upstream-client.ts';

/** Implements a function's `upstream(name)`. A route's client is compiled when it is first asked for. */
export function upstreamClientService(
  { upstream }: Pick<UpstreamServices, 'upstream'>,
  work: WorkServices,
  log: Logger,
): FunctionServices['upstreamClient'] {
  const factories = new Map<string, ReturnType<typeof upstreamClients>>();
  return (route, name, invocation) => {
    const create = () => upstreamClients(route, upstream(name), work, log);
    return remembered(factories, `${route.name} ${name}`, create)(invocation);
  };
}
