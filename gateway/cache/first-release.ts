import type { RouteConfig } from '../core/config.ts';
import { digest } from '../core/digest.ts';
import { header } from '../http/headers.ts';
import type { Entry } from './records.ts';
import type { CacheServices } from './response-cache.ts';

// What lets a node share Redis with the first release: which of that release's entries are right, and its name
// for a purged URL.

const FIRST_REVISION = 1;
const HOLDS_URLS = ['location', 'content-location', 'link'];
const ABSOLUTE_URL = /(^|<)https?:/i;

/** One spelling of a URL. The first release knows no other name for a resource, so it is stored and purged too. */
export const urlSubject = (url: string): string => `url:${digest(url)}`;

/** Makes the test of whether an entry from Redis may be used by a route, or by one of its steps. */
export function entryTrust(services: CacheServices, route: RouteConfig, step?: string) {
  const anyMayBeWrong = rewritesJson(route, step) || mixesUsers(services, route, step);
  return (entry: Entry): boolean => {
    if (entry.revision > FIRST_REVISION) return true;
    if (anyMayBeWrong) return false;
    // The first release compared `Vary` with what the caller sent, and not with what the upstream was sent.
    if (entry.vary.some((name) => name.startsWith('x-forwarded-'))) return false;
    // It also left an upstream's address, and secrets, in a reply's headers.
    if (HOLDS_URLS.some((name) => ABSOLUTE_URL.test(header(entry.headers, name) ?? ''))) return false;
    return services.secrets.keepOutOf(entry.headers) === entry.headers;
  };
}

/** The first release rounded long numbers, and overlooked a third party's `private` in a composition. */
function rewritesJson({ handler, shape }: RouteConfig, step: string | undefined): boolean {
  return step === undefined && (handler.kind === 'compose' || shape !== undefined);
}

/** Behind `auth`, the first release's keys left out the other credentials that a transparent upstream is sent. */
function mixesUsers(services: CacheServices, route: RouteConfig, step: string | undefined): boolean {
  const upstream = upstreamOf(route, step);
  return route.auth !== undefined && upstream !== undefined && services.upstream(upstream).config.transparent;
}

function upstreamOf({ handler }: RouteConfig, step: string | undefined): string | undefined {
  if (handler.kind === 'proxy') return handler.upstream;
  const config = handler.kind === 'compose' && step !== undefined ? handler.steps[step] : undefined;
  return config && 'upstream' in config ? config.upstream : undefined;
}
