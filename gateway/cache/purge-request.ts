import { listRoutes } from '../config/suggest.ts';
import { GatewayError, invalidFields } from '../core/errors.ts';
import type { Purged, PurgeRequest } from '../public/purge.ts';
import { EVERYTHING, type Store } from '../store/types.ts';
import { routeSubject, tagSubject } from './subjects.ts';

export function isPurgeRequest(value: unknown): value is PurgeRequest {
  if (typeof value !== 'object' || value === null) return false;
  if ('tag' in value) return typeof value.tag === 'string' && value.tag !== '';
  if ('route' in value) return typeof value.route === 'string';
  return 'all' in value && value.all === true;
}

function subjectOf(what: PurgeRequest): string {
  if ('tag' in what) return tagSubject(what.tag);
  if ('route' in what) return routeSubject(what.route);
  return EVERYTHING;
}

/** Runs a purge that an operator or the app has asked for. */
export async function purgeOnRequest(
  what: PurgeRequest,
  routes: Record<string, unknown>,
  store: Store,
): Promise<Purged> {
  if ('route' in what && !Object.hasOwn(routes, what.route)) {
    const message = `must be one of the routes: ${listRoutes(routes)}`;
    throw invalidFields([{ in: 'body', field: 'route', message }]);
  }
  if (!isPurgeRequest(what)) {
    throw invalidFields([{ in: 'body', field: '', message: 'must be { tag }, { route } or { all: true }' }]);
  }
  if (!(await store.purges.purge([subjectOf(what)]))) {
    const detail =
      'Redis is unavailable, so only this node has purged. It will tell the others when Redis returns.';
    throw new GatewayError('store_unavailable', detail);
  }
  return { purged: what, scope: store.state() === 'memory' ? 'node' : 'cluster' };
}
