import type { HeaderMap } from '../../core/call.ts';
import type { RouteRules } from '../../core/config.ts';
import { SANDBOX_HEADERS, without } from '../../http/headers.ts';
import { hopByHop } from '../../http/hop-by-hop.ts';
import { droppedHeaderTest } from '../../upstream/dropped-headers.ts';
import type { UpstreamConfig } from '../../upstream/settings.ts';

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

/** Makes the function that gives those of an upstream's reply headers that this route's callers may see. */
export function replyHeaderFilter(route: RouteRules, upstream: UpstreamConfig) {
  const isDropped = droppedHeaderTest(upstream.dropHeaders);
  const isWithheld = (name: string): boolean => {
    if (isDropped(name)) return true;
    if (upstream.transparent) return route.cors !== undefined && isCors(name);
    return isCors(name) || ACTS_ON_THE_ORIGIN.has(name);
  };
  return (headers: HeaderMap): HeaderMap => {
    const isHopByHop = hopByHop(headers);
    const kept = without(headers, (name) => isHopByHop(name) || isWithheld(name));
    return upstream.transparent ? kept : Object.assign(kept, SANDBOX_HEADERS);
  };
}
