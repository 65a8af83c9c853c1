import { compressOnce } from './cache/compress.ts';
import { withCacheLimits } from './cache/downstream.ts';
import { withInvalidation } from './cache/invalidation.ts';
import { withCache } from './cache/route-cache.ts';
import type { RouteConfig } from './config/types.ts';
import type { Guard, Handler, Responder } from './core/call.ts';
import { andThen, sequence } from './core/sequence.ts';
import { authGuard } from './guards/auth/guard.ts';
import { corsGuard } from './guards/cors.ts';
import { websocketOriginGuard } from './guards/origin.ts';
import { withRateLimits } from './guards/rate-limit.ts';
import { signatureGuard } from './guards/signature.ts';
import { bodyGuard, parametersGuard } from './guards/validation.ts';
import { createHandler } from './handlers/create.ts';
import { loopGuard } from './http/loop.ts';
import type { Services } from './runtime/services.ts';

export interface Pipeline {
  /** The guards alone, for a route that the app answers itself. */
  admit: Guard;
  handler: Handler;
  run: Responder;
}

/**
 * The request path between the match and the write. A route gets only the steps that it uses, and any of
 * them may end the request by throwing.
 */
export function compilePipeline(route: RouteConfig, services: Services): Pipeline {
  const { cors, auth, signed, cache } = route;
  const upgrades = route.handler.kind === 'proxy' && route.handler.websocket;

  const identify = sequence([
    upgrades ? websocketOriginGuard(cors) : undefined,
    auth && authGuard(route, auth, services.authenticator(auth)),
    signed && signatureGuard(route, signed, services.verifier),
    parametersGuard(route),
    bodyGuard(route, services.limits),
  ]);
  const admit = sequence([
    cors && corsGuard(cors),
    loopGuard(route.name),
    // Address and route limits come before `identify`, and user limits after it.
    withRateLimits(route, services.store.limits, identify),
  ]);

  // From the inside out: the handler, the cache in front of it, and what follows from the reply.
  const handler = createHandler(route, services);
  let respond = cache
    ? withCache(services.cache, route, cache, services.fingerprint(route), handler)
    : direct(route, handler);
  if (services.isCachedPath(route)) respond = withInvalidation(services.store.purges, respond);
  if (auth || signed) respond = withCacheLimits(auth !== undefined, respond);

  return { admit, handler, run: (call) => andThen(admit(call), (early) => early ?? respond(call)) };
}

function direct(route: RouteConfig, handler: Handler): Responder {
  // A plain proxy relays the upstream's bytes, and each of its waits already ends with the deadline.
  if (route.handler.kind === 'proxy' && !route.shape) return (call) => handler.handle(call);
  return async (call) => compressOnce(await call.deadline.race(handler.handle(call)), call.headers);
}
