import { purgeFeature } from '../cache/purge-settings.ts';
import { cacheFeature } from '../cache/settings.ts';
import type { HandlerKind, RouteFeature, Traits } from '../config/feature.ts';
import type { Handlers, RouteConfig } from '../core/config.ts';
import { authFeature } from '../guards/auth/settings.ts';
import { bodyFeature } from '../guards/body/settings.ts';
import { concurrencyFeature } from '../guards/concurrency/settings.ts';
import { corsFeature } from '../guards/cors/settings.ts';
import { deprecatedFeature } from '../guards/deprecated/settings.ts';
import { internalFeature } from '../guards/internal/settings.ts';
import { parametersFeature } from '../guards/parameters/settings.ts';
import { rateLimitFeature } from '../guards/rate-limit/settings.ts';
import { requireFeature } from '../guards/require/settings.ts';
import { signedFeature } from '../guards/signed/settings.ts';
import { composeKind } from '../handlers/compose/settings.ts';
import { faviconKind } from '../handlers/favicon/settings.ts';
import { fetchKind } from '../handlers/fetch/settings.ts';
import { replyFeature } from '../handlers/forwarding/reply-settings.ts';
import { imageKind } from '../handlers/image/settings.ts';
import { localKind } from '../handlers/local/settings.ts';
import { proxyKind } from '../handlers/proxy/settings.ts';
import { runKind } from '../handlers/run/settings.ts';
import { signInFeature } from '../handlers/sign-in/settings.ts';

/**
 * In the order in which they are resolved. A resolved route's keys follow it, and cache keys depend on those, so
 * two features must not change places. `runtime/pipeline.ts` alone says in which order they run.
 */
export const ROUTE_FEATURES: RouteFeature[] = [
  internalFeature,
  deprecatedFeature,
  corsFeature,
  rateLimitFeature,
  authFeature,
  requireFeature,
  signedFeature,
  parametersFeature,
  bodyFeature,
  cacheFeature,
  replyFeature,
  purgeFeature,
  signInFeature,
  concurrencyFeature,
];

export const HANDLER_KINDS: Record<keyof Handlers, HandlerKind> = {
  proxy: proxyKind,
  compose: composeKind,
  fetch: fetchKind,
  image: imageKind,
  favicon: faviconKind,
  local: localKind,
  run: runKind,
};

export function traitsOf({ handler }: Pick<RouteConfig, 'handler'>): Traits {
  return HANDLER_KINDS[handler.kind].traits(handler);
}

export const upstreamsOf = (route: RouteConfig): string[] => traitsOf(route).upstreams ?? [];

/** What a route's handler has to tell callers, in generated types and OpenAPI. */
export function remarksOn({ handler }: RouteConfig): string[] {
  return HANDLER_KINDS[handler.kind].remarks?.(handler) ?? [];
}

/** The part of a route that its cached replies depend on. */
export function asKeyed(route: RouteConfig): object {
  const owners = [HANDLER_KINDS[route.handler.kind], ...ROUTE_FEATURES];
  return Object.assign({}, route, ...owners.map((owner) => owner.keyed?.(route)));
}
