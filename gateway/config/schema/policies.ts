import { z } from 'zod';
import { parseDuration } from '../values.ts';
import {
  anyText,
  duration,
  field,
  flag,
  list,
  matching,
  off,
  oneOf,
  rate,
  section,
  words,
} from './fields.ts';
import { HTTP_TOKEN, origin } from './network.ts';

export const onStoreFailure = oneOf(['local', 'deny'])
  .prefault('local')
  .describe('While Redis is away: count on each node (local), or answer 503 (deny).');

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

const lifetime = field(
  'a duration, "upstream" or false',
  { type: 'string', examples: ['1m', 'upstream'] },
  (value) => (value.trim().toLowerCase() === 'upstream' ? ('upstream' as const) : parseDuration(value)),
);

const cacheOptions = section({
  ttl: lifetime.describe('How long a reply stays fresh, or "upstream" to follow its own headers.'),
  staleWhileRevalidate: duration
    .optional()
    .describe('How long a stale reply is served while it is refreshed. Default 0s.'),
  staleIfError: duration
    .optional()
    .describe('How long a stale reply is served when the upstream fails. Default 0s.'),
  browser: duration.optional().describe('The max-age that browsers get. Default: the ttl.'),
  notFound: duration
    .optional()
    .describe('How long a "not found" is kept. Default: the lesser of the ttl and 30s.'),
  force: flag
    .optional()
    .describe('Store replies that the upstream marks private or no-store. Default false.'),
  tags: list(anyText)
    .optional()
    .describe('Names to purge by. They may use ${params.…}, ${query.…} and ${user.…}.'),
});

export const cache = z.union([
  off,
  lifetime.transform((ttl): z.output<typeof cacheOptions> => ({ ttl })),
  cacheOptions,
]);

const corsHeader = matching(HTTP_TOKEN, 'a header name').transform((name) => name.toLowerCase());

export const cors = z.union([
  off,
  section({
    origins: words(origin)
      .prefault([])
      .describe('Origins that may call: exact, https://*.example.com, or "*".'),
    credentials: flag.prefault(false).describe('Let browsers send cookies across origins. Not with "*".'),
    headers: words(corsHeader)
      .optional()
      .describe('Request headers that a preflight grants. Default: those asked for.'),
    exposeHeaders: words(corsHeader).prefault([]).describe('More reply headers that scripts may read.'),
    maxAge: duration.prefault('10m').describe('How long browsers remember a preflight.'),
  }),
]);

export type RateLimitEntry = z.output<typeof rateLimit>;
export type CacheEntry = z.output<typeof cache>;
export type CorsEntry = z.output<typeof cors>;
