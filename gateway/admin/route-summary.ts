import type { CacheConfig, Config, Parameter, RouteConfig } from '../config/types.ts';
import { formatDuration } from '../config/values.ts';
import { upstreamsOf } from '../runtime/services.ts';

/** A route as an operator reads it. It holds no credential and no upstream address. */
export interface RouteSummary {
  name: string;
  description: string | undefined;
  /** With `basePath`. */
  path: string;
  methods: string[];
  handler: RouteConfig['handler']['kind'];
  upstreams: string[];
  /** In the order in which they run. */
  guards: string[];
  cache: string | null;
  timeout: string;
  signed: { open: string[] } | null;
  params: Record<string, Parameter>;
  /** Null where the query is forwarded untouched. */
  query: Record<string, Parameter> | null;
}

export function summarise({ basePath }: Config, route: RouteConfig): RouteSummary {
  const { name, description, path, methods, handler, cache, timeout, signed, params, query } = route;
  return {
    name,
    description,
    path: basePath + path,
    methods,
    handler: handler.kind,
    upstreams: upstreamsOf(route),
    guards: guardsOf(route),
    cache: cache ? describeCache(cache, route.auth !== undefined) : null,
    timeout: formatDuration(timeout),
    signed: signed ? { open: signed.open } : null,
    params,
    query: query ?? null,
  };
}

function guardsOf({ cors, rateLimit, auth, signed, query, body }: RouteConfig): string[] {
  const limits = (byUser: boolean) =>
    rateLimit
      .filter(({ by }) => (by === 'user') === byUser)
      .map(({ limit, window, by }) => `limit ${limit}/${formatDuration(window)} by ${by}`);
  const needs = auth ? [...auth.scopes, ...Object.keys(auth.claims)] : [];
  const names = Object.keys(query ?? {});
  return [
    cors && `CORS for ${cors.origins.join(', ')}`,
    ...limits(false),
    auth &&
      `auth ${auth.name} (${auth.provider.kind})${needs.length > 0 ? `, needs ${needs.join(', ')}` : ''}`,
    signed && `signed${signed.open.length > 0 ? `, open: ${signed.open.join(', ')}` : ''}`,
    names.length > 0 && `query: ${names.join(', ')}`,
    body.schema && 'JSON body schema',
    ...limits(true),
  ].filter((guard) => typeof guard === 'string');
}

function describeCache(cache: CacheConfig, perUser: boolean): string {
  const suffix = perUser ? ', for each user' : '';
  if (cache.mode === 'upstream') return `as the upstream says${suffix}`;
  const parts = [
    formatDuration(cache.ttl),
    cache.staleWhileRevalidate > 0 &&
      `stale while revalidating ${formatDuration(cache.staleWhileRevalidate)}`,
    cache.staleIfError > 0 && `stale on error ${formatDuration(cache.staleIfError)}`,
  ];
  return parts.filter(Boolean).join(', ') + suffix;
}
