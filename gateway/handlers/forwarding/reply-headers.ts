import type { HeaderMap } from '../../core/call.ts';
import { SANDBOX_HEADERS, without } from '../../http/headers.ts';
import { hopByHop } from '../../http/hop-by-hop.ts';

/** A browser would apply these to the app's origin, or take them for the gateway's own. */
const ACTS_ON_THE_ORIGIN = new Set([
  'set-cookie',
  'set-cookie2',
  'clear-site-data',
  'strict-transport-security',
  'alt-svc',
  'service-worker-allowed',
  'refresh',
  'nel',
  'report-to',
  'reporting-endpoints',
  'content-security-policy-report-only',
  'www-authenticate',
  'ratelimit',
  'ratelimit-policy',
  'x-accel-redirect',
  'x-sendfile',
]);

const isCors = (name: string) => name.startsWith('access-control-');

/** The upstream's headers that the caller may see. */
export function relayedHeaders(headers: HeaderMap, transparent: boolean, ownCors: boolean): HeaderMap {
  const isHopByHop = hopByHop(headers);
  if (transparent) return without(headers, (name) => isHopByHop(name) || (ownCors && isCors(name)));
  const kept = without(headers, (name) => isHopByHop(name) || isCors(name) || ACTS_ON_THE_ORIGIN.has(name));
  return Object.assign(kept, SANDBOX_HEADERS);
}
