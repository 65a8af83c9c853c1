import { LRUCache } from 'lru-cache';
import type { Call, Guard } from '../../core/call.ts';
import type { RouteRules } from '../../core/config.ts';
import { GatewayError } from '../../core/errors.ts';
import { andThen } from '../../core/sequence.ts';
import { addressBucket } from '../../http/client-address.ts';
import { type LimitCheck, type Limiter, retryDelayOf, type Verdict } from '../../store/types.ts';
import { appliesTo, limitCheckMaker } from './callers.ts';
import { nameOf, policyItem, stateItem } from './headers.ts';
import type { RateLimitConfig } from './settings.ts';

/** A route's limits. Some run before the guards that identify the caller and check the request, and some after. */
export interface RateLimits {
  beforeIdentity?: Guard;
  /** Wraps one of those guards, so that a request which it refuses still counts against the address. */
  countingRefusals(guard: Guard): Guard;
  afterIdentity?: Guard;
}

const unchanged = (guard: Guard) => guard;

export function rateLimitsOf(route: RouteRules, limiter: Limiter): RateLimits {
  const limits = strictest(countingRequests(route));
  if (limits.length === 0) return { countingRefusals: unchanged };
  const anonymous = limits.filter(({ by }) => by !== 'user');
  const takeAll = limitGuard(route, limits, limiter);
  if (anonymous.length === limits.length) return { beforeIdentity: takeAll, countingRefusals: unchanged };
  if (anonymous.length === 0) return { countingRefusals: unchanged, afterIdentity: takeAll };

  // All limits are taken together once the user is known: that is one Redis round trip, and a refusal by
  // one limit uses up none of the others. A failed attempt counts against the address alone, and an address
  // known to be over its limit is refused before any more of its guesses are checked.
  // Bounded by size, as `max` would allocate every slot up front for every route.
  const refusedUntil = new LRUCache<string, number>({ maxSize: 10_000, sizeCalculation: () => 1 });
  const takeAnonymous = limitGuard(route, anonymous, limiter, (call, wait) => {
    refusedUntil.set(addressBucket(call.address), performance.now() + wait);
  });
  const countAndRethrow = (call: Call, error: unknown) =>
    andThen(takeAnonymous(call), (): never => {
      throw error;
    });
  const countingRefusals =
    (guard: Guard): Guard =>
    (call) => {
      try {
        const answer = guard(call);
        return answer instanceof Promise ? answer.catch((error) => countAndRethrow(call, error)) : answer;
      } catch (error) {
        return countAndRethrow(call, error);
      }
    };
  const policy = policyHeader(anonymous);
  const refuseKnown: Guard = (call) => {
    const wait = (refusedUntil.get(addressBucket(call.address)) ?? 0) - performance.now();
    if (wait <= 0 || call.incoming.isFromApp) return undefined;
    call.forReply.headers['ratelimit-policy'] = policy;
    call.forReply.headers.ratelimit = anonymous.map((limit) => stateItem(nameOf(limit), 0, wait)).join(', ');
    throw refusal(wait);
  };
  return { beforeIdentity: refuseKnown, countingRefusals, afterIdentity: takeAll };
}

type OnRefusal = (call: Call, wait: number) => void;

function limitGuard(route: RouteRules, limits: RateLimitConfig[], limiter: Limiter, onRefusal?: OnRefusal) {
  const checkFor = requestCheckMaker(route, limits);
  const policy = policyHeader(limits);
  const names = limits.map(nameOf);

  const report = (call: Call, verdict: Verdict): undefined => {
    let state = '';
    verdict.counters.forEach(({ remaining, resetIn }, index) => {
      state += `${state && ', '}${stateItem(names[index], remaining, resetIn)}`;
    });
    call.forReply.headers['ratelimit-policy'] = policy;
    call.forReply.headers.ratelimit = state;
    if (verdict.admitted) return undefined;
    onRefusal?.(call, retryDelayOf(verdict));
    throw refusal(retryDelayOf(verdict));
  };
  const takeForApp = (call: Call) => {
    const check = checkFor(call);
    const counters = check.counters.filter((_, index) => appliesTo(call, limits[index]?.by ?? 'ip'));
    if (counters.length === 0) return undefined;
    return andThen(limiter.take({ ...check, counters }), (verdict): undefined => {
      if (verdict.admitted) return undefined;
      throw refusal(retryDelayOf(verdict));
    });
  };
  return (call: Call) =>
    call.incoming.isFromApp
      ? takeForApp(call)
      : andThen(limiter.take(checkFor(call)), (verdict) => report(call, verdict));
}

function requestCheckMaker(route: RouteRules, limits: RateLimitConfig[]): (call: Call) => LimitCheck {
  const keyed = limits.map((limit) => ({ ...limit, key: `${limit.by}:${limit.window}` }));
  return limitCheckMaker(route.name, keyed, countingRequests(route));
}

const countingRequests = ({ rateLimit }: RouteRules) => rateLimit.filter(({ cost }) => !cost);

/** Two limits on one counter would count each request twice, and only the lower can ever bind. */
function strictest(limits: RateLimitConfig[]): RateLimitConfig[] {
  const kept = new Map<string, RateLimitConfig>();
  for (const limit of limits) {
    if (limit.limit < (kept.get(nameOf(limit))?.limit ?? Infinity)) kept.set(nameOf(limit), limit);
  }
  return [...kept.values()];
}

function policyHeader(limits: RateLimitConfig[]): string {
  return limits.map((limit) => policyItem(nameOf(limit), limit)).join(', ');
}

function refusal(wait: number): GatewayError {
  const detail = `This route's rate limit is reached. Try again in ${Math.max(1, Math.ceil(wait / 1000))} s.`;
  return new GatewayError('rate_limited', detail, { retryAfter: wait });
}
