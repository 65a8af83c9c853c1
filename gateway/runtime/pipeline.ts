import { compressOnce } from '../cache/compress.ts';
import { withCacheLimits, withVary } from '../cache/downstream.ts';
import { type Invalidate, withInvalidation } from '../cache/invalidation.ts';
import { withCache } from '../cache/route-cache.ts';
import type { Traits } from '../config/feature.ts';
import type { Guard, Handler, Responder } from '../core/call.ts';
import type { RouteConfig, RouteRules } from '../core/config.ts';
import type { FeatureEndpoint } from '../core/feature-endpoint.ts';
import { andThen } from '../core/sequence.ts';
import { authGuard } from '../guards/auth/guard.ts';
import { explainAuth, tokenRecipient } from '../guards/auth/settings.ts';
import { bodyGuard } from '../guards/body/guard.ts';
import { explainBody } from '../guards/body/settings.ts';
import { explainConcurrency } from '../guards/concurrency/settings.ts';
import { withConcurrency } from '../guards/concurrency/stage.ts';
import { corsGuard } from '../guards/cors/guard.ts';
import { websocketOriginGuard } from '../guards/cors/origin.ts';
import { explainCors } from '../guards/cors/settings.ts';
import { withSdkErrors } from '../guards/cost/sdk-errors.ts';
import { hasCost } from '../guards/cost/settings.ts';
import { withCost } from '../guards/cost/stage.ts';
import { deprecationGuard } from '../guards/deprecated/guard.ts';
import { explainDeprecation } from '../guards/deprecated/settings.ts';
import { explainInternal } from '../guards/internal/settings.ts';
import { parametersGuard } from '../guards/parameters/guard.ts';
import { explainParameters } from '../guards/parameters/settings.ts';
import { rateLimitsOf } from '../guards/rate-limit/guard.ts';
import {
  explainAnonymousLimits,
  explainCostLimits,
  explainUserLimits,
} from '../guards/rate-limit/settings.ts';
import { requiredValuesGuard, requireGuard } from '../guards/require/guard.ts';
import { explainRequire, explainRequiredValues } from '../guards/require/settings.ts';
import { onceGuard, signatureGuard } from '../guards/signed/guard.ts';
import { explainSigned } from '../guards/signed/settings.ts';
import { withFormAsJson, withSignInRules } from '../handlers/sign-in/browser.ts';
import { explainSignIn } from '../handlers/sign-in/settings.ts';
import { isSafeMethod } from '../http/headers.ts';
import { loopGuard } from '../http/loop.ts';
import { traitsOf } from '../routes-file/features.ts';
import { mockedNames, mockHeaderGuard } from '../upstream/stand-ins.ts';
import { DEFAULT_IDLE_TIMEOUT, DEFAULT_TIMEOUT, type Endpoint } from './endpoint.ts';
import { createHandler } from './handlers.ts';
import type { Services } from './services.ts';
import { type CompiledStages, compileStages, type Stage, type StageContext } from './stage.ts';

/**
 * The request path from the match to the handler, from the outside in. A route gets only the stages that it
 * uses, and any of them may end the request by throwing.
 */
const STAGES: Stage[] = [
  // The router has already hidden an internal route from callers over HTTP.
  { name: 'internal', explain: explainInternal },
  { name: 'errors for SDKs', wrap: (next, { route }) => hasCost(route) && withSdkErrors(next) },
  // Stages are built from the inside out, so every stage that needs the work queue has asked for it by now.
  {
    name: 'overload',
    wrap: (next, { route, services }) => services.queuedWorkOf(route)?.withOverloadErrors(next),
  },
  {
    name: 'CORS',
    guard: ({ route }) => route.cors && corsGuard(route.cors),
    explain: explainCors,
  },
  {
    name: 'deprecated',
    guard: ({ route }) => route.deprecated && deprecationGuard(route.deprecated),
    explain: explainDeprecation,
  },
  { name: 'mock header', guard: mockHeaderStage },
  { name: 'loop', guard: ({ route }) => loopGuard(route.name) },
  // Sign-in wraps the limits, so that a form which a limit refuses is also redirected to `errorUrl`.
  {
    name: 'sign-in',
    wrap: (next, { route, services }) =>
      route.signIn && withSignInRules(route, route.signIn, services.site, next),
    explain: explainSignIn,
  },
  {
    name: 'address and route limits',
    guard: ({ rateLimits }) => rateLimits.beforeIdentity,
    explain: explainAnonymousLimits,
  },
  {
    name: 'WebSocket origin',
    identifies: true,
    guard: ({ route, traits }) => traits.upgrades && websocketOriginGuard(route.cors),
  },
  {
    name: 'auth',
    identifies: true,
    guard: authStage,
    explain: explainAuth,
    established: ({ verified }) => verified.user?.claims,
  },
  {
    name: 'signature',
    identifies: true,
    guard: ({ route, services }) => route.signed && signatureGuard(route, route.signed, services.verifier),
    explain: explainSigned,
  },
  {
    name: 'parameters',
    identifies: true,
    guard: ({ route }) => parametersGuard(route),
    explain: explainParameters,
    established: ({ verified }) => ({ ...verified.params, ...verified.query }),
  },
  {
    name: 'sign-in form',
    wrap: (next, { route, services }) =>
      route.signIn && route.body.schema && withFormAsJson(route, services.limits, next),
  },
  {
    name: 'body',
    identifies: true,
    guard: ({ route, services }) => bodyGuard(route, services),
    explain: explainBody,
    established: ({ verified }) => verified.json,
  },
  {
    name: 'user limits',
    guard: ({ rateLimits }) => rateLimits.afterIdentity,
    explain: explainUserLimits,
  },
  {
    name: 'require',
    guard: ({ route, services }) =>
      route.require !== undefined && requireGuard(route, route.require, services),
    explain: explainRequire,
  },
  {
    name: 'required values',
    guard: ({ route }) => route.requiredValues && requiredValuesGuard(route),
    explain: explainRequiredValues,
  },
  {
    name: 'concurrency',
    wrap: (next, { route, services }) =>
      route.concurrency && withConcurrency(route.name, route.concurrency, services.store.places, next),
    explain: explainConcurrency,
  },
  {
    name: 'cost',
    wrap: (next, { route, traits, services }) => hasCost(route) && withCost(route, traits, services, next),
    explain: explainCostLimits,
  },
  // This guard comes last, so that a request which another guard refuses does not use up the URL.
  {
    name: 'single use',
    guard: ({ route, services }) => route.signed?.once && onceGuard(services.store.once),
  },
  {
    name: 'downstream caching',
    wrap: (next, { route }) =>
      (route.auth || route.signed) && withCacheLimits(route.auth !== undefined, next),
  },
  {
    name: 'invalidation',
    wrap: (next, { invalidate }) => invalidate && withInvalidation(invalidate, next),
  },
  {
    name: 'vary',
    wrap: (next, { route, variance }) => variance && withVary(variance, route.cache?.mode === 'ttl', next),
  },
];

export interface Pipeline extends CompiledStages {
  handler: Handler;
  traits: Traits;
  /** Drops cached replies after a write. It is undefined on a route that takes no writes. */
  invalidate: Invalidate | undefined;
}

export function compilePipeline(route: RouteConfig, services: Services): Pipeline {
  const traits = traitsOf(route);
  const handler = createHandler(route, services);
  const invalidate = route.methods.every(isSafeMethod) ? undefined : services.invalidationFor(route);
  const rateLimits = rateLimitsOf(route, services.store.limits);
  const context = { route, traits, variance: handler.variance, rateLimits, invalidate, services };
  const innermost = route.cache
    ? withCache(services, route, route.cache, handler, traits)
    : uncached(route, handler, traits);
  return { ...compileStages(STAGES, context, innermost), handler, traits, invalidate };
}

/** Puts a feature's endpoint behind the same stages as a route. */
export function compileFeatureEndpoint(endpoint: FeatureEndpoint, services: Services): Endpoint {
  const { name, path, methods, cors, rateLimit = [], respond } = endpoint;
  const rules: RouteRules = {
    name: `${name}${path}`,
    path,
    methods,
    cors,
    rateLimit,
    timeout: DEFAULT_TIMEOUT,
    idleTimeout: DEFAULT_IDLE_TIMEOUT,
    params: {},
    body: { maxSize: Infinity },
  };
  const context: StageContext = {
    route: rules,
    traits: { errors: [] },
    variance: undefined,
    rateLimits: rateLimitsOf(rules, services.store.limits),
    invalidate: undefined,
    services,
  };
  return { name, rules, run: compileStages(STAGES, context, respond).run, hasEffects: true };
}

/** Describes a route's guards for `postern explain`, in the order in which they run. */
export function explainGuards(route: RouteConfig): string[] {
  return STAGES.flatMap((stage) => stage.explain?.(route) || []);
}

function authStage({ route, traits, services }: StageContext): Guard | undefined {
  if (!route.auth) return undefined;
  const sendsToken = tokenRecipient(traits, (name) => services.upstream(name).config) !== undefined;
  return authGuard(route, route.auth, services.authenticator(route.auth), sendsToken);
}

function mockHeaderStage({ route, traits, services }: StageContext): Guard | undefined {
  // A function may call any upstream.
  const called = route.functions
    ? services.upstreams.values()
    : (traits.upstreams ?? []).map(services.upstream);
  return mockHeaderGuard(mockedNames(called));
}

function uncached(route: RouteConfig, handler: Handler, traits: Traits): Responder {
  if (traits.streams && !route.shape) return handler.handle;
  if (traits.keepsDeadline)
    return (call) => andThen(handler.handle(call), (reply) => compressOnce(reply, call.headers));
  return async (call) =>
    compressOnce(await call.deadline.race(Promise.resolve(handler.handle(call))), call.headers);
}
