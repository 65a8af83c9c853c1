import { listRoutes } from '../config/suggest.ts';
import { GatewayError, invalidFields } from '../core/errors.ts';
import type { Purged, PurgeRequest } from '../public/purge.ts';
import { EVERYTHING, type Store } from '../store/types.ts';
import { routeSubject, tagSubject } from './subjects.ts';

/** A purge that an operator or the app asks for. */
export async function purgeOnRequest(
  what: PurgeRequest,
  routes: Record<string, unknown>,
  store: Store,
): Promise<Purged> {
  if ('route' in what && !Object.hasOwn(routes, what.route)) {
    const message = `must be one of the routes: ${listRoutes(routes)}`;
    throw invalidFields([{ in: 'body', field: 'route', message }]);
  }
  if (
    'tag' in what ? typeof what.tag !== 'string' || what.tag === '' : !('route' in what) && what.all !== true
  ) {
    throw invalidFields([{ in: 'body', field: '', message: 'must be { tag }, { route } or { all: true }' }]);
  }
  const subject =
    'tag' in what ? tagSubject(what.tag) : 'route' in what ? routeSubject(what.route) : EVERYTHING;
  if (!(await store.purges.purge([subject]))) {
    const detail = 'Redis is away, so only this node has purged. It will tell the others when Redis returns.';
    throw new GatewayError('store_unavailable', detail);
  }
  return { purged: what, scope: store.state() === 'memory' ? 'node' : 'cluster' };
}
