import { differs, routeFeature, type Traits } from '../config/feature.ts';
import { anyText, list, oneOf, section, text, words } from '../config/fields.ts';
import { asWritten } from '../config/marks.ts';
import { templateReader } from '../config/placeholders.ts';
import type { ConfigLocation } from '../config/report.ts';
import { suggest } from '../config/suggest.ts';
import { formatDuration } from '../config/values.ts';
import type { RouteConfig } from '../core/config.ts';
import { fillText, type Scope, type Template } from '../core/template.ts';
import { isSafeMethod } from '../http/headers.ts';
import { cachesOf } from './settings.ts';

const NOT_IN_PURGES = 'a purge may use params, query, user and body only';

export const purgeFeature = routeFeature({
  keys: {
    purge: section({
      tags: asWritten(list(anyText))
        .prefault([])
        .describe('Cache tags. They may use params, query, user and body.'),
      routes: words(text).prefault([]).describe('Routes whose stored replies all go.'),
      path: oneOf(['all', 'user'])
        .optional()
        .describe(
          "Whose entries go at the write's own path: everybody's, or only the caller's. Default all.",
        ),
    })
      .optional()
      .describe('What a write on this route drops from the cache.'),
  },
  keyed: () => ({ purge: undefined }),
  resolve({ purge }, { location: route, methods, offered }) {
    if (!purge) return {};
    const location = route.at('purge');
    const routes = location.report.root.at('routes');
    purge.routes.forEach((name, index) => {
      if (!routes.at(name).isWritten)
        location.at('routes', index).error(`unknown route "${name}"`, suggest(name, routes.writtenKeys));
    });
    if (methods.every(isSafeMethod))
      location.warn(
        'only a write purges, and the route takes none',
        'Add POST, PUT, PATCH or DELETE to "methods".',
        'key',
      );
    const read = templateReader({ ...offered, steps: NOT_IN_PURGES, item: NOT_IN_PURGES }, 'plain');
    return {
      purge: {
        tags: purge.tags.map((tag, index) => read(tag, location.at('tags', index))),
        routes: purge.routes,
        ...(purge.path === 'user' && { path: purge.path }),
      },
    };
  },
  check({ purge, auth }, { location }) {
    if (purge?.path === 'user' && !auth && !location.at('auth').isWritten)
      location.at('purge', 'path').error('"path: user" needs to know the user', 'Add "auth" to the route.');
  },
  restricts: (route, other) => differs('purge', route, other),
});

/** What a write on the route drops from the cache, in words. */
export function describePurge({ purge }: RouteConfig, scope: Scope): string {
  const atPath =
    purge?.path === 'user' ? "the caller's own entries at this path" : 'the entries at this path';
  const tags = purge?.tags.map((tag) => `tag ${fillText(tag, scope) ?? '(from the request)'}`) ?? [];
  const routes = purge?.routes.map((name) => `route ${name}`) ?? [];
  return [atPath, ...tags, ...routes].join('; ');
}

/** Warns of routes that writes purge but browsers cache. A purge cannot reach a browser's copy. */
export function checkPurgedRoutes(
  routes: Record<string, RouteConfig>,
  location: ConfigLocation,
  traitsOf: (route: RouteConfig) => Traits,
): void {
  const purges = Object.values(routes).flatMap(({ purge }) => purge ?? []);
  if (purges.length === 0) return;
  const outline = (tag: Template) => tag.map((part) => (typeof part === 'string' ? part : '\0')).join('');
  const names = new Set(purges.flatMap((purge) => purge.routes));
  const tags = new Set(purges.flatMap((purge) => purge.tags.map(outline)));
  for (const route of Object.values(routes)) {
    const { name, cache } = route;
    if (cache?.mode !== 'ttl' || cache.browser === 0) continue;
    const own = cachesOf(route, traitsOf(route)).flatMap((each) => each.tags.map(outline));
    if (!names.has(name) && !own.some((tag) => tags.has(tag))) continue;
    const message = `a write purges this route, but browsers keep its replies for ${formatDuration(cache.browser)}`;
    const hint = 'Add "browser: 0s" to its cache; browsers then ask again, and get 304 if nothing changed.';
    location.at(name, 'cache').warn(message, hint);
  }
}
