import type { Config, RouteConfig } from '../core/config.ts';
import { isWithin } from '../http/url-parts.ts';
import { ROUTE_FEATURES, traitsOf, upstreamsOf } from '../routes-file/features.ts';
import { parsePattern, shapeOf } from '../routing/pattern.ts';
import { foldPattern, LooseMatcher, loosePath } from '../routing/spelling.ts';
import type { UpstreamConfig } from '../upstream/settings.ts';

const LOOPBACK = ['localhost', '127.0.0.1', '[::1]'];

/**
 * Makes a test for lookalikes, which are other spellings of a guarded path. Suppose that an open `/[name]`
 * and a guarded `/admin` share a backend. `/Admin`, `/admin;x` and `/admin%2Fx` then match the open route,
 * but many servers would read them as `/admin`.
 */
export function lookalikeFinder({ routes, upstreams }: Pick<Config, 'routes' | 'upstreams'>) {
  const loosely = new LooseMatcher<RouteConfig>();
  for (const route of Object.values(routes)) {
    if (upstreamsOf(route).length > 0) loosely.add(parsePattern(route.path), route.methods, route);
  }
  const addresses = new Map(Object.values(upstreams).map((each) => [each.name, addressesOf(each)]));
  const backendsOf = (route: RouteConfig) => upstreamsOf(route).flatMap((name) => addresses.get(name) ?? []);

  /** Whether a backend could read `path`, which matched `route`, as the path of a more strictly guarded route. */
  return (route: RouteConfig, path: string, method: string): boolean => {
    const hasParameters = route.path.includes('[');
    const match = hasParameters ? loosely.match(path, method) : undefined;
    if (!match) return false;
    const other = match.value;
    if (other === route || looseShape(other) === looseShape(route)) return false;
    if (!overlap(backendsOf(other), backendsOf(route))) return false;
    const refusesMethod = !match.found;
    if (refusesMethod || traitsOf(other).hasChecks) return true;
    return ROUTE_FEATURES.some((feature) => feature.restricts?.(other, route));
  };
}

/** An upstream's addresses as `host:port/base/path`, normalized so that they can be compared as strings. */
function addressesOf({ origin, origins = [origin], host, basePath }: UpstreamConfig): string[] {
  const named = host && URL.parse(`${new URL(origin).protocol}//${host}`)?.origin;
  const base = loosePath(basePath).replace(/\/$/, '');
  return (named ? [...origins, named] : origins).map((each) => {
    const { hostname, port } = new URL(each);
    const name = LOOPBACK.includes(hostname) ? 'localhost' : hostname.replace(/\.$/, '');
    return `${name}:${port}${base}`;
  });
}

/** Whether an address in one list equals or contains an address in the other. */
function overlap(some: string[], others: string[]): boolean {
  return some.some((one) => others.some((other) => isWithin(one, other) || isWithin(other, one)));
}

const looseShape = ({ path }: RouteConfig) => shapeOf(foldPattern(parsePattern(path)));
