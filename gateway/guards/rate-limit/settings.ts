import { z } from 'zod';
import { differs, routeFeature } from '../../config/feature.ts';
import { list, off, oneOf, rate, section } from '../../config/fields.ts';
import { formatRate, type Rate } from '../../config/values.ts';
import type { RouteConfig } from '../../core/config.ts';
import { type OnStoreFailure, onStoreFailure } from '../../store/settings.ts';

export interface RateLimitConfig extends Rate {
  by: 'ip' | 'user' | 'route';
  onStoreFailure: OnStoreFailure;
}

const limit = section({
  limit: rate.describe('The most requests in any span of one window, such as 100/1m.'),
  by: oneOf(['ip', 'user', 'route'])
    .prefault('ip')
    .describe('Whose requests count together. "user" needs auth.'),
  onStoreFailure,
});

export const rateLimit = z.union([
  off,
  list(
    z.union([
      rate.transform((value) => ({ limit: value, by: 'ip', onStoreFailure: 'local' }) as const),
      limit,
    ]),
  ),
]);

const inWords = (limit: RateLimitConfig) => `limit ${formatRate(limit)} by ${limit.by}`;

export const rateLimitFeature = routeFeature({
  keys: {
    rateLimit: rateLimit
      .optional()
      .describe('A rate, { limit, by, onStoreFailure }, a list of those, or false.'),
  },
  resolve: ({ rateLimit: own }, { site, offered, defaults }) => ({
    rateLimit: ((own ?? defaults.rateLimit) || []).map(({ limit, by, onStoreFailure }, index) => {
      // A default that counts by user counts by address on the routes that have no user.
      const lacksUser = by === 'user' && offered.user !== true;
      if (lacksUser && own)
        site
          .at('rateLimit', index, 'by')
          .error('a limit by user needs "auth" on the route', 'Add auth, or count by ip.');
      return { ...limit, by: lacksUser ? 'ip' : by, onStoreFailure };
    }),
  }),
  errors: ({ rateLimit }) => [
    rateLimit.length > 0 && 'rate_limited',
    rateLimit.some((each) => each.onStoreFailure === 'deny') && 'store_unavailable',
  ],
  restricts: (route, other) => route.rateLimit.length > 0 && differs('rateLimit', route, other),
  limitsCallers: ({ rateLimit }) => rateLimit.length > 0,
});

export const explainAnonymousLimits = ({ rateLimit }: RouteConfig) =>
  rateLimit.filter(({ by }) => by !== 'user').map(inWords);

export const explainUserLimits = ({ rateLimit }: RouteConfig) =>
  rateLimit.filter(({ by }) => by === 'user').map(inWords);
