import { unescape as decodeLeniently } from 'node:querystring';
import type { RouteConfig } from '../core/config.ts';
import { ROUTE_FEATURES, upstreamsOf } from '../routes-file/features.ts';
import { Matcher } from '../routing/matcher.ts';
import { parsePattern, type Segment, shapeOf } from '../routing/pattern.ts';
import { encode } from '../routing/url.ts';

/** Without one of these, every server reads a path as the matcher does. */
const AMBIGUOUS = /[A-Z%;\\\x80-\xff]/;

/** Upper case first, as `ſ` is an `s` only that way round. */
const folded = (text: string) => text.toUpperCase().toLowerCase();

/**
 * With an open `/[name]` beside a guarded `/admin` on one upstream, `/Admin`, `/admin;x` and `/admin%2Fx` miss
 * the guarded route, yet many servers read them as its path. This finds such spellings.
 */
export function lookalikeFinder(routes: RouteConfig[]) {
  let loosely: Matcher<RouteConfig> | undefined;
  /** Whether `path`, which `route` matched, could be read as that of a route with a guard that this one lacks. */
  return (route: RouteConfig, path: string, method: string): boolean => {
    if (!AMBIGUOUS.test(path) || !route.path.includes('[')) return false;
    const segments = decodeLeniently(decodeLeniently(path)).split(/[/\\]/);
    const loose = segments.map((segment) => encode(folded(segment.replace(/[;\0].*/s, '').trim()))).join('/');
    loosely ??= looseIndex(routes);
    const match = loosely.match(loose, method);
    if (!match || looseShape(match.value) === looseShape(route)) return false;
    const shared = upstreamsOf(match.value).some((name) => upstreamsOf(route).includes(name));
    return (
      shared && (!match.found || ROUTE_FEATURES.some((feature) => feature.restricts?.(match.value, route)))
    );
  };
}

function looseIndex(routes: RouteConfig[]): Matcher<RouteConfig> {
  const matcher = new Matcher<RouteConfig>();
  for (const route of routes)
    if (upstreamsOf(route).length > 0) matcher.add(looseSegments(route), route.methods, route);
  return matcher;
}

function looseSegments({ path }: RouteConfig): Segment[] {
  return parsePattern(path).map((segment) =>
    segment.kind === 'static' ? { ...segment, text: folded(segment.text) } : segment,
  );
}

const looseShape = (route: RouteConfig) => shapeOf(looseSegments(route));
