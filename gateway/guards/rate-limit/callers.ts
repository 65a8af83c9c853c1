import type { Call } from '../../core/call.ts';
import { digest } from '../../core/digest.ts';
import { addressBucket } from '../../http/client-address.ts';
import type { LimitCheck } from '../../store/types.ts';
import type { CountBy, RateLimitConfig } from './settings.ts';

/** The caller that a call is counted for, as a part of a counter's key. */
export function identity(call: Call, by: CountBy): string {
  if (by === 'route') return 'all';
  // Under optional auth a guest counts by address.
  return by === 'user' && call.verified.user ? digest(call.verified.user.id) : addressBucket(call.address);
}

/** A call that the app makes for no visitor has no address, so nothing that counts by address applies to it. */
export function appliesTo({ incoming, verified }: Call, by: CountBy): boolean {
  if (!incoming.isFromApp || by === 'route') return true;
  return by === 'user' && verified.user !== undefined;
}

/**
 * Counters that one script takes must share a Redis Cluster slot. A route that counts one kind of caller
 * gets a slot for each caller; one that mixes kinds has to keep all its counters together. `limits` are
 * the ones to check for this call, and `routeLimits` are all that the route may check together.
 */
export function limitCheckMaker(
  route: string,
  limits: (RateLimitConfig & { key: string })[],
  routeLimits: RateLimitConfig[],
): (call: Call) => LimitCheck {
  const onStoreFailure = limits.some((limit) => limit.onStoreFailure === 'deny') ? 'deny' : 'local';
  const counters = limits.map(({ by, limit, window, key }) => ({ by, limit, window, key }));
  const kind = limits[0]?.by ?? 'route';
  if (routeLimits.every(({ by }) => by === kind))
    return (call) => ({ group: `${route}:${identity(call, kind)}`, counters, onStoreFailure });
  return (call) => {
    const named = counters.map((each) => ({ ...each, key: `${each.key}:${identity(call, each.by)}` }));
    return { group: route, counters: named, onStoreFailure };
  };
}
