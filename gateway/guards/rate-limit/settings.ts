import { z } from 'zod';
import { type Draft, differs, routeFeature } from '../../config/feature.ts';
import { list, off, oneOf, rate, section } from '../../config/fields.ts';
import { formatRate, type Rate } from '../../config/values.ts';
import type { RouteConfig } from '../../core/config.ts';
import { type OnStoreFailure, onStoreFailure } from '../../store/settings.ts';
import { type CostConfig, cost, costInWords, resolveCost } from '../cost/settings.ts';

export type CountBy = 'ip' | 'user' | 'route';

export interface RateLimitConfig extends Rate {
  by: CountBy;
  onStoreFailure: OnStoreFailure;
  /** If set, the limit counts what calls cost, and not how many there are. */
  cost?: CostConfig;
}

export const countBy = (byDefault: CountBy) =>
  oneOf(['ip', 'user', 'route'])
    .prefault(byDefault)
    .describe('Whose requests count together. "user" needs auth.');

const keys = {
  limit: rate.describe('The most requests, or the most cost, in any span of one window, such as 100/1m.'),
  by: countBy('ip'),
  onStoreFailure,
};

const bareRate = rate.transform((value) => ({ limit: value, by: 'ip', onStoreFailure: 'local' }) as const);
const limitsOf = <Limit extends z.ZodType>(limit: Limit) => z.union([off, list(z.union([bareRate, limit]))]);

/** The schema of `defaults.rateLimit`. It takes no `cost`, which depends on one route's request and reply. */
export const rateLimit = limitsOf(section(keys));
const ownLimit = section({ ...keys, cost: cost.optional() }, ['cost']);

function resolveOwn(entry: z.output<typeof ownLimit>, index: number, draft: Draft): RateLimitConfig {
  const { limit, by, onStoreFailure, cost } = entry;
  const location = draft.location.at('rateLimit', index);
  if (by === 'user' && draft.offered.user !== true)
    location.at('by').error('a limit by user needs "auth" on the route', 'Add auth, or count by ip.');
  return {
    ...limit,
    by,
    onStoreFailure,
    ...(cost && { cost: resolveCost(cost, limit, location.at('cost'), draft) }),
  };
}

function resolveDefaults({ defaults, offered }: Draft): RateLimitConfig[] {
  return (defaults.rateLimit || []).map(({ limit, by, onStoreFailure }) => {
    // A default that counts by user counts by address on the routes that have no user.
    const lacksUser = by === 'user' && offered.user !== true;
    return { ...limit, by: lacksUser ? 'ip' : by, onStoreFailure };
  });
}

const inWords = (limit: RateLimitConfig) => `limit ${formatRate(limit)} by ${limit.by}`;

export const rateLimitFeature = routeFeature({
  keys: {
    rateLimit: limitsOf(ownLimit)
      .optional()
      .describe('A rate, { limit, by, cost, onStoreFailure }, a list of those, or false.'),
  },
  resolve: ({ rateLimit: own }, draft) => ({
    rateLimit:
      own === undefined ? resolveDefaults(draft) : (own || []).map((each, at) => resolveOwn(each, at, draft)),
  }),
  errors: ({ rateLimit }) => [
    rateLimit.length > 0 && 'rate_limited',
    rateLimit.some((each) => each.onStoreFailure === 'deny') && 'store_unavailable',
  ],
  restricts: (route, other) => route.rateLimit.length > 0 && differs('rateLimit', route, other),
  limitsCallers: ({ rateLimit }) => rateLimit.length > 0,
  docTag({ rateLimit }) {
    const allowances = rateLimit.flatMap((each) => (each.cost ? `${formatRate(each)} by ${each.by}` : []));
    if (allowances.length === 0) return undefined;
    return `Each call's cost counts against an allowance of ${allowances.join(', and of ')}.`;
  },
});

export const explainAnonymousLimits = ({ rateLimit }: RouteConfig) =>
  rateLimit.filter(({ by, cost }) => by !== 'user' && !cost).map(inWords);

export const explainUserLimits = ({ rateLimit }: RouteConfig) =>
  rateLimit.filter(({ by, cost }) => by === 'user' && !cost).map(inWords);

export const explainCostLimits = ({ rateLimit }: RouteConfig) =>
  rateLimit.flatMap((limit) => (limit.cost ? `${inWords(limit)}, ${costInWords(limit.cost)}` : []));
