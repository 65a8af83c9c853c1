import type { Logger } from 'pino';
import type { CacheConfig } from '../cache/settings.ts';
import type { Limits, RouteRules } from '../core/config.ts';
import type { Secrets } from '../core/secrets.ts';
import type { ExpressionLines } from '../expression/lines.ts';
import type { UpstreamClient } from '../public/functions.ts';
import type { Code } from './code.ts';
import type { Invocation } from './invocation.ts';

/** The services that a guard or handler needs to run a function. */
export interface FunctionServices {
  code: Code | undefined;
  expressionLines: ExpressionLines;
  limits: Limits;
  log: Logger;
  secrets: Secrets;
  upstreamClient(route: RouteRules, name: string, invocation: Invocation): UpstreamClient;
}

/** Where in a route a function stands, which decides what it may see. */
export interface Place {
  route: RouteRules;
  /** Set for a guard, which runs before the cache, so that its result is never stored. */
  isGuard?: true;
  /** The cache of the step whose stored value the function computes or checks. */
  stepCache?: CacheConfig | undefined;
  /** Set if `reply` comes straight from the parser, and nothing reads it afterwards. It is then not copied. */
  ownsReply?: true;
  /** The steps whose values nothing reads afterwards. They are not copied either. */
  ownedSteps?: readonly string[];
}

/** The request headers that are in the cache key of a function's result. Undefined if it is not cached. */
export function keyedHeadersAt({ route, isGuard, stepCache }: Place, method: string): string[] | undefined {
  // These are safe under a cached route too, since a step's `vary` is also part of the route's key.
  if (stepCache) return stepCache.vary ?? [];
  const isCached = route.cache && !isGuard && (method === 'GET' || method === 'HEAD');
  return isCached ? (route.cache?.vary ?? []) : undefined;
}
