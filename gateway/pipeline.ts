import { compressOnce } from './cache/compress.ts';
import { withCacheLimits, withVary } from './cache/downstream.ts';
import type { Invalidate } from './cache/invalidation.ts';
import { withInvalidation } from './cache/invalidation.ts';
import { withCache } from './cache/route-cache.ts';
import type { RouteConfig } from './config/types.ts';
import type { Guard, Handler, Reply, Responder } from './core/call.ts';
import type { Secrets } from './core/secrets.ts';
import { andThen, sequence } from './core/sequence.ts';
import { authGuard } from './guards/auth/guard.ts';
import { corsGuard } from './guards/cors.ts';
import { websocketOriginGuard } from './guards/origin.ts';
import { withRateLimits } from './guards/rate-limit.ts';
import { signatureGuard } from './guards/signature.ts';
import { bodyGuard, parametersGuard } from './guards/validation.ts';
import { createHandler } from './handlers/create.ts';
import { isSafeMethod } from './http/headers.ts';
import { loopGuard } from './http/loop.ts';
import type { Services } from './runtime/services.ts';

export interface Pipeline {
  /** The guards alone, for a route that the app answers itself. */
  admit: Guard;
  handler: Handler;
  /** Absent on a route that takes no writes. */
  invalidate: Invalidate | undefined;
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
  const handler = withoutSecrets(services.secrets, createHandler(route, services));
  const invalidate = route.methods.every(isSafeMethod) ? undefined : services.invalidationFor(route);
  let respond = cache
    ? withCache(services.cache, route, cache, services.fingerprint(route), handler, services.secrets)
    : direct(route, handler);
  if (handler.dependence) respond = withVary(handler.dependence, cache?.mode === 'ttl', respond);
  if (invalidate) respond = withInvalidation(invalidate, respond);
  if (auth || signed) respond = withCacheLimits(auth !== undefined, respond);

  return {
    admit,
    handler,
    invalidate,
    run: (call) => andThen(admit(call), (early) => early ?? respond(call)),
  };
}

function direct(route: RouteConfig, handler: Handler): Responder {
  // A plain proxy relays the upstream's bytes, and each of its waits already ends with the deadline.
  if (route.handler.kind === 'proxy' && !route.shape) return (call) => handler.handle(call);
  return async (call) => compressOnce(await call.deadline.race(handler.handle(call)), call.headers);
}

/** Before the cache, so that no secret is stored either. */
function withoutSecrets(secrets: Secrets, handler: Handler): Handler {
  const clean = (reply: Reply): Reply => {
    const headers = secrets.keepOutOf(reply.headers);
    return headers === reply.headers ? reply : { ...reply, headers };
  };
  return { ...handler, handle: (call) => handler.handle(call).then(clean) };
}
