import type { RouteConfig } from '../../core/config.ts';
import type { Match, Matcher } from '../../routing/matcher.ts';

/**
 * What a request over HTTP matches. It finds nothing where an internal route would answer: were it handed on to
 * a catch-all, that could reach the same upstream path.
 */
export function matchOverHttp<T extends { route?: RouteConfig }>(
  matcher: Matcher<T>,
  path: string,
  method: string,
): Match<T> | undefined {
  const match = matcher.match(path, method);
  if (!match) return undefined;
  if (match.found) return match.value.route?.internal ? undefined : match;

  // No route takes this method. Public routes may share the path, and the refusal speaks of those alone.
  const valueFor = (allowed: string) => matcher.match(path, allowed)?.value;
  const allowed = match.allowed.filter((each) => !valueFor(each)?.route?.internal);
  const value = allowed[0] === undefined ? undefined : valueFor(allowed[0]);
  return value && { found: false, value, allowed };
}
