import type { RouteConfig } from '../../core/config.ts';
import type { Match, Matcher } from '../../routing/matcher.ts';

/**
 * Matches a request that came over HTTP. An internal route gives no match at all, rather than falling through
 * to a catch-all route, which could reach the same upstream path.
 */
export function matchOverHttp<T extends { route?: RouteConfig }>(
  matcher: Matcher<T>,
  path: string,
  method: string,
): Match<T> | undefined {
  const match = matcher.match(path, method);
  if (!match) return undefined;
  if (match.found) return match.value.route?.internal ? undefined : match;

  // No route takes this method. The 405 lists only the methods of the public routes at this path.
  const valueFor = (allowed: string) => matcher.match(path, allowed)?.value;
  const allowed = match.allowed.filter((each) => !valueFor(each)?.route?.internal);
  const value = allowed[0] === undefined ? undefined : valueFor(allowed[0]);
  return value && { found: false, value, allowed };
}
