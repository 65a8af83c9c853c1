import type { HeaderMap } from '../../core/call.ts';
import type { RouteRules } from '../../core/config.ts';
import { SANDBOX_HEADERS, without } from '../../http/headers.ts';
import { hopByHop } from '../../http/hop-by-hop.ts';
import { droppedHeaderTest } from '../../upstream/dropped-headers.ts';
import type { UpstreamConfig } from '../../upstream/settings.ts';

/**
 * Reply headers that a browser or a proxy would apply to the app's whole origin, or mistake for the gateway's
 * own.
 */
const ORIGIN_WIDE_HEADERS = new Set([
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

/** Makes a filter that keeps only the upstream reply headers that this route's callers may see. */
export function replyHeaderFilter(route: RouteRules, upstream: UpstreamConfig) {
  const isDropped = droppedHeaderTest(upstream.dropHeaders);
  const isWithheld = (name: string): boolean => {
    if (isDropped(name)) return true;
    if (upstream.transparent) return route.cors !== undefined && isCors(name);
    return isCors(name) || ORIGIN_WIDE_HEADERS.has(name);
  };
  return (headers: HeaderMap): HeaderMap => {
    const isHopByHop = hopByHop(headers);
    const kept = without(headers, (name) => isHopByHop(name) || isWithheld(name));
    return upstream.transparent ? kept : Object.assign(kept, SANDBOX_HEADERS);
  };
}
