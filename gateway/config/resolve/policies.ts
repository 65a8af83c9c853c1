import type { Site } from '../report.ts';
import type { CacheEntry, CorsEntry, RateLimitEntry } from '../schema/policies.ts';
import type { CacheConfig, CorsConfig, RateLimitConfig } from '../types.ts';
import type { Context } from './context.ts';
import { type Offered, templateReader } from './templates.ts';

const MAX_NOT_FOUND = 30_000;
const NOT_IN_TAGS = 'a tag may use params, query and user only';

export function resolveCors(entry: CorsEntry | undefined, site: Site): CorsConfig | undefined {
  if (!entry || entry.origins.length === 0) return undefined;
  if (entry.credentials && entry.origins.includes('*')) {
    const message = 'credentials with the origin "*" would let any site act as your users';
    site.at('credentials').error(message, 'List the origins instead.');
  }
  return entry;
}

/** A default that counts by user counts by address on the routes that have no user. */
export function resolveRateLimit(
  own: RateLimitEntry | undefined,
  site: Site,
  hasUser: boolean,
  context: Context,
): RateLimitConfig[] {
  return ((own ?? context.file.defaults.rateLimit) || []).map(({ limit, by, onStoreFailure }, index) => {
    const lacksUser = by === 'user' && !hasUser;
    if (lacksUser && own)
      site.at(index, 'by').error('a limit by user needs "auth" on the route', 'Add auth, or count by ip.');
    return { ...limit, by: lacksUser ? 'ip' : by, onStoreFailure };
  });
}

export function resolveCache(
  entry: CacheEntry | undefined,
  site: Site,
  scope: Offered,
  context: Context,
): CacheConfig | undefined {
  if (!entry) return undefined;
  const { ttl, tags: written = [], ...options } = entry;
  const read = templateReader(
    { ...scope, steps: NOT_IN_TAGS, item: NOT_IN_TAGS, body: NOT_IN_TAGS },
    context,
    'plain',
  );
  const tags = written.map((tag, index) => read(tag, site.at('tags', index))).filter((tag) => tag.length > 0);
  if (ttl === 'upstream') {
    for (const key of Object.keys(options)) {
      site
        .at(key)
        .error(`"${key}" needs a ttl; with "upstream" the reply's own headers decide`, undefined, 'key');
    }
    return { mode: 'upstream', tags };
  }
  const { staleWhileRevalidate = 0, staleIfError = 0, browser = ttl, force = false } = options;
  const notFound = options.notFound ?? Math.min(ttl, MAX_NOT_FOUND);
  return { mode: 'ttl', ttl, staleWhileRevalidate, staleIfError, browser, notFound, force, tags };
}
