import { describeCache } from '../cache/settings.ts';
import { formatDuration } from '../config/values.ts';
import type { Config, Parameter, RouteConfig } from '../core/config.ts';
import { explainGuards, upstreamsOf } from '../routes-file/features.ts';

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
    guards: explainGuards(route),
    cache: cache ? describeCache(cache, route.auth !== undefined) : null,
    timeout: formatDuration(timeout),
    signed: signed ? { open: signed.open } : null,
    params,
    query: query ?? null,
  };
}
