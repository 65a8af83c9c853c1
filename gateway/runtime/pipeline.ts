import { compressOnce } from '../cache/compress.ts';
import { withCacheLimits, withVary } from '../cache/downstream.ts';
import { type Invalidate, withInvalidation } from '../cache/invalidation.ts';
import { withCache } from '../cache/route-cache.ts';
import type { Traits } from '../config/feature.ts';
import type { Guard, Handler, Responder } from '../core/call.ts';
import type { RouteConfig } from '../core/config.ts';
import { andThen, sequence } from '../core/sequence.ts';
import { authGuard } from '../guards/auth/guard.ts';
import { tokenRecipient } from '../guards/auth/settings.ts';
import { bodyGuard } from '../guards/body/guard.ts';
import { corsGuard } from '../guards/cors/guard.ts';
import { websocketOriginGuard } from '../guards/cors/origin.ts';
import { deprecationGuard } from '../guards/deprecated/guard.ts';
import { parametersGuard } from '../guards/parameters/guard.ts';
import { withRateLimits } from '../guards/rate-limit/guard.ts';
import { requiredValuesGuard, requireGuard } from '../guards/require/guard.ts';
import { onceGuard, signatureGuard } from '../guards/signed/guard.ts';
import { isSafeMethod } from '../http/headers.ts';
import { loopGuard } from '../http/loop.ts';
import { traitsOf } from '../routes-file/features.ts';
import { createHandler } from './handlers.ts';
import type { Services } from './services.ts';

export interface Pipeline {
  /** The guards alone, for a route that the app answers itself. */
  admit: Guard;
  handler: Handler;
  traits: Traits;
  /** Absent on a route that takes no writes. */
  invalidate: Invalidate | undefined;
  run: Responder;
}

/**
 * The request path between the match and the write. A route gets only the steps that it uses, and any of
 * them may end the request by throwing.
 */
export function compilePipeline(route: RouteConfig, services: Services): Pipeline {
  const { cors, deprecated, auth, signed, cache } = route;
  const traits = traitsOf(route);
  const sendsToken = tokenRecipient(traits, (name) => services.upstream(name).config) !== undefined;

  const identify = sequence([
    traits.upgrades ? websocketOriginGuard(cors) : undefined,
    auth && authGuard(route, auth, services.authenticator(auth), sendsToken),
    signed && signatureGuard(route, signed, services.verifier),
    parametersGuard(route),
    bodyGuard(route, services),
  ]);
  const admit = sequence([
    cors && corsGuard(cors),
    deprecated && deprecationGuard(deprecated),
    loopGuard(route.name),
    // Address and route limits come before `identify`, and user limits after it.
    withRateLimits(route, services.store.limits, identify),
    route.require === undefined ? undefined : requireGuard(route.require, services.limits),
    route.requiredValues && requiredValuesGuard(route),
    // Last, so that a request which is refused for another reason does not use the URL up.
    signed?.once && onceGuard(services.store.once),
  ]);

  // From the inside out: the handler, the cache in front of it, and what follows from the reply.
  const handler = createHandler(route, services);
  const invalidate = route.methods.every(isSafeMethod) ? undefined : services.invalidationFor(route);
  let respond = cache
    ? withCache(services, route, cache, handler, traits)
    : direct(handler, traits.streams === true && !route.shape);
  if (handler.dependence) respond = withVary(handler.dependence, cache?.mode === 'ttl', respond);
  if (invalidate) respond = withInvalidation(invalidate, respond);
  if (auth || signed) respond = withCacheLimits(auth !== undefined, respond);

  const run: Responder = (call) => andThen(admit(call), (early) => early ?? respond(call));
  const work = services.queuedRoutes.get(route);
  return {
    admit,
    handler,
    traits,
    invalidate,
    run: work ? work.withOverloadErrors(run) : run,
  };
}

function direct(handler: Handler, streams: boolean): Responder {
  if (streams) return handler.handle;
  return async (call) => compressOnce(await call.deadline.race(handler.handle(call)), call.headers);
}
