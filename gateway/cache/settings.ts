import { z } from 'zod';
import { routeFeature, type Traits } from '../config/feature.ts';
import { anyText, duration, field, flag, list, off, section, size, words } from '../config/fields.ts';
import { asWritten } from '../config/marks.ts';
import { headerName } from '../config/network.ts';
import { type Offered, templateReader } from '../config/placeholders.ts';
import type { ConfigLocation } from '../config/report.ts';
import { formatDuration, parseDuration } from '../config/values.ts';
import type { RouteConfig } from '../core/config.ts';
import type { Template } from '../core/template.ts';

interface EitherMode {
  tags: Template[];
  /** Request headers whose values are part of the key. Absent when there are none. */
  vary?: string[];
}

export interface TtlCacheConfig
  extends Required<Omit<z.output<typeof cacheOptions>, 'ttl' | 'tags' | 'vary'>>,
    EitherMode {
  mode: 'ttl';
  ttl: number;
}

export type CacheConfig = TtlCacheConfig | ({ mode: 'upstream' } & EitherMode);

const lifetime = field(
  'a duration, "upstream" or false',
  { type: 'string', examples: ['1m', 'upstream'] },
  (value) => (value.trim().toLowerCase() === 'upstream' ? ('upstream' as const) : parseDuration(value)),
);

export const cacheOptions = section({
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
  tags: asWritten(list(anyText))
    .optional()
    .describe('Names to purge by. They may use ${params.…}, ${query.…} and ${user.…}.'),
  vary: words(headerName).optional().describe('Request headers that join the key and Vary.'),
});

export const cache = z.union([
  off,
  lifetime.transform((ttl): z.output<typeof cacheOptions> => ({ ttl })),
  cacheOptions,
]);

export type CacheEntry = z.output<typeof cache>;

const MAX_NOT_FOUND = 30_000;
const NOT_IN_TAGS = 'a tag may use params, query and user only';

export function resolveCache(
  entry: CacheEntry | undefined,
  location: ConfigLocation,
  scope: Offered,
): CacheConfig | undefined {
  if (!entry) return undefined;
  const { ttl, tags: written = [], vary = [], ...options } = entry;
  if (vary.some((name) => name.includes('*')))
    location.at('vary').error('"vary" takes no "*"', 'Name each header.');
  const varies = vary.length > 0 && { vary: [...new Set(vary)].sort() };
  const read = templateReader(
    { ...scope, steps: NOT_IN_TAGS, item: NOT_IN_TAGS, body: NOT_IN_TAGS },
    'plain',
  );
  const tags = written
    .map((tag, index) => read(tag, location.at('tags', index)))
    .filter((tag) => tag.length > 0);
  if (ttl === 'upstream') {
    const reason = `needs a ttl; with "upstream" the reply's own headers decide`;
    for (const key of Object.keys(options)) location.at(key).error(`"${key}" ${reason}`, undefined, 'key');
    return { mode: 'upstream', tags, ...varies };
  }
  const { staleWhileRevalidate = 0, staleIfError = 0, browser = ttl, force = false } = options;
  const notFound = options.notFound ?? Math.min(ttl, MAX_NOT_FOUND);
  return { mode: 'ttl', ttl, staleWhileRevalidate, staleIfError, browser, notFound, force, tags, ...varies };
}

export function describeCache(cache: CacheConfig, perUser: boolean): string {
  const forEach = [...(perUser ? ['user'] : []), ...(cache.vary ?? [])];
  const suffix = forEach.length > 0 ? `, for each ${forEach.join(' and ')}` : '';
  if (cache.mode === 'upstream') return `as the upstream says${suffix}`;
  const parts = [
    formatDuration(cache.ttl),
    cache.staleWhileRevalidate > 0 &&
      `stale while revalidating ${formatDuration(cache.staleWhileRevalidate)}`,
    cache.staleIfError > 0 && `stale on error ${formatDuration(cache.staleIfError)}`,
  ];
  return parts.filter(Boolean).join(', ') + suffix;
}

export const CACHE_LIMITS = {
  cacheEntry: size.prefault('8mb').describe('The largest reply that is cached.'),
  memoryCache: size.prefault('128mb').describe('The size of the cache in memory, on each node.'),
};

export const cacheFeature = routeFeature({
  keys: { cache: cache.optional().describe('A duration, { ttl, … }, "upstream", or false.') },
  resolve({ cache: own }, { location, traits, methods, offered, defaults }) {
    if (own && traits?.isLocal)
      location.at('cache').error('a local route is answered by the app, so the gateway cannot cache it');
    else if (own && !methods.includes('HEAD'))
      location.at('cache').warn('only GET and HEAD are cached, and the route takes neither');
    const inherits = own === undefined && !traits?.isLocal && !traits?.upgrades;
    const place = inherits ? location.report.root.at('defaults', 'cache') : location.at('cache');
    return { cache: resolveCache(inherits ? defaults.cache : own, place, offered) };
  },
});

/** The route's own cache settings, followed by those of its handler's steps. */
export const cachesOf = ({ cache }: RouteConfig, { caches = [] }: Traits): CacheConfig[] =>
  cache ? [cache, ...caches] : caches;
