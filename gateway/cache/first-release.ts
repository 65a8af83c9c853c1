import type { RouteConfig } from '../core/config.ts';
import { digest } from '../core/digest.ts';
import { header } from '../http/headers.ts';
import type { Entry } from './records.ts';
import type { CacheServices } from './response-cache.ts';

// Compatibility with the first release when both share a Redis: which of its entries can be trusted, and how
// it names a purged URL.

const FIRST_REVISION = 1;
const HOLDS_URLS = ['location', 'content-location', 'link'];
const ABSOLUTE_URL = /(^|<)https?:/i;

/**
 * The purge subject for one exact URL. The first release knows only this subject, so it is stored and purged
 * too.
 */
export const urlSubject = (url: string): string => `url:${digest(url)}`;

/** Makes the check of whether a route, or one of its steps, may use an entry from Redis. */
export function entryTrust(services: CacheServices, route: RouteConfig, step?: string) {
  const anyMayBeWrong = rewritesJson(route, step) || mixesUsers(services, route, step);
  return (entry: Entry): boolean => {
    if (entry.revision > FIRST_REVISION) return true;
    if (anyMayBeWrong) return false;
    // The first release compared `Vary` with what the caller sent, and not with what the upstream was sent.
    if (entry.vary.some((name) => name.startsWith('x-forwarded-'))) return false;
    // The first release also left an upstream's address, and secrets, in a reply's headers.
    if (HOLDS_URLS.some((name) => ABSOLUTE_URL.test(header(entry.headers, name) ?? ''))) return false;
    return services.secrets.keepOutOf(entry.headers) === entry.headers;
  };
}

/** The first release rounded long numbers, and overlooked a third party's `private` in a composition. */
function rewritesJson({ handler, shape }: RouteConfig, step: string | undefined): boolean {
  return step === undefined && (handler.kind === 'compose' || shape !== undefined);
}

/**
 * Whether the first release could mix up users here. Behind `auth`, its keys left out the other credentials
 * that a transparent upstream is sent.
 */
function mixesUsers(services: CacheServices, route: RouteConfig, step: string | undefined): boolean {
  const upstream = upstreamOf(route, step);
  return route.auth !== undefined && upstream !== undefined && services.upstream(upstream).config.transparent;
}

function upstreamOf({ handler }: RouteConfig, step: string | undefined): string | undefined {
  if (handler.kind === 'proxy') return handler.upstream;
  const config = handler.kind === 'compose' && step !== undefined ? handler.steps[step] : undefined;
  return config && 'upstream' in config ? config.upstream : undefined;
}
