import { stepCachesOf } from '../../cache/settings.ts';
import { isSafeMethod } from '../../http/headers.ts';
import type { Site } from '../report.ts';
import type { CacheEntry, CorsEntry, RateLimitEntry } from '../schema/policies.ts';
import type { RouteEntry } from '../schema/route.ts';
import { suggest } from '../suggest.ts';
import type { CacheConfig, CorsConfig, RateLimitConfig, RouteConfig, Template } from '../types.ts';
import { formatDuration } from '../values.ts';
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

export function resolvePurge(
  { purge, methods }: RouteEntry,
  site: Site,
  scope: Offered,
  context: Context,
): RouteConfig['purge'] {
  if (!purge) return undefined;
  const why = 'a purge may use params, query, user and body only';
  const read = templateReader({ ...scope, steps: why, item: why }, context, 'plain');
  const known = site.report.root.at('routes').writtenKeys;
  purge.routes.forEach((name, index) => {
    if (!known.includes(name))
      site.at('routes', index).error(`unknown route "${name}"`, suggest(name, known));
  });
  if (methods.every(isSafeMethod))
    site.warn(
      'only a write purges, and the route takes none',
      'Add POST, PUT, PATCH or DELETE to "methods".',
      'key',
    );
  return { tags: purge.tags.map((tag, index) => read(tag, site.at('tags', index))), routes: purge.routes };
}

/** No purge reaches a browser, which would go on showing what it has kept. */
export function checkPurgedRoutes(routes: Record<string, RouteConfig>, site: Site): void {
  const purges = Object.values(routes).flatMap(({ purge }) => purge ?? []);
  if (purges.length === 0) return;
  const outline = (tag: Template) => tag.map((part) => (typeof part === 'string' ? part : '\0')).join('');
  const names = new Set(purges.flatMap((purge) => purge.routes));
  const tags = new Set(purges.flatMap((purge) => purge.tags.map(outline)));
  for (const route of Object.values(routes)) {
    const { name, cache } = route;
    if (cache?.mode !== 'ttl' || cache.browser === 0) continue;
    const own = [cache, ...stepCachesOf(route)].flatMap((each) => each.tags.map(outline));
    if (!names.has(name) && !own.some((tag) => tags.has(tag))) continue;
    const message = `a write purges this route, but browsers keep its replies for ${formatDuration(cache.browser)}`;
    site
      .at(name, 'cache')
      .warn(
        message,
        'Add "browser: 0s" to its cache; browsers then ask again, and get 304 if nothing changed.',
      );
  }
}
