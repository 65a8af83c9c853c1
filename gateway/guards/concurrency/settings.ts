import { z } from 'zod';
import { differs, routeFeature } from '../../config/feature.ts';
import { integer, section } from '../../config/fields.ts';
import type { RouteConfig } from '../../core/config.ts';
import { type OnStoreFailure, onStoreFailure } from '../../store/settings.ts';
import { type CountBy, countBy } from '../rate-limit/settings.ts';

export interface ConcurrencyConfig {
  limit: number;
  by: CountBy;
  onStoreFailure: OnStoreFailure;
}

const concurrency = z.union([
  integer(1).transform((limit): ConcurrencyConfig => ({ limit, by: 'route', onStoreFailure: 'local' })),
  section({
    limit: integer(1).describe('The most requests under way, on all nodes together.'),
    by: countBy('route'),
    onStoreFailure,
  }),
]);

const inWords = ({ limit, by }: ConcurrencyConfig) => `${limit} at a time by ${by}`;

export const concurrencyFeature = routeFeature({
  keys: {
    concurrency: concurrency
      .optional()
      .describe(
        'The most requests under way until their replies end: a number, or { limit, by, onStoreFailure }.',
      ),
  },
  neverEmpty: ['concurrency'],
  resolve({ concurrency }, { location, offered, traits }) {
    if (concurrency?.by === 'user' && offered.user !== true)
      location
        .at('concurrency', 'by')
        .error('a limit by user needs "auth" on the route', 'Add auth, or count by ip.');
    if (concurrency && traits?.isLocal) {
      const message = 'the app answers a local route, so the gateway cannot tell when a reply ends';
      location.at('concurrency').error(message, 'Answer it with "run".');
    }
    return { concurrency };
  },
  keyed: () => ({ concurrency: undefined }),
  errors: ({ concurrency }) => [
    concurrency && 'rate_limited',
    concurrency?.onStoreFailure === 'deny' && 'store_unavailable',
  ],
  restricts: (route, other) => differs('concurrency', route, other),
  docTag: ({ concurrency }) => concurrency && `Takes ${inWords(concurrency)}.`,
});

export const explainConcurrency = ({ concurrency }: RouteConfig) => concurrency && inWords(concurrency);
