import { cachesOf, describeCache } from '../cache/settings.ts';
import { formatDuration } from '../config/values.ts';
import type { Config, RouteConfig } from '../core/config.ts';
import { traitsOf, upstreamsOf } from '../routes-file/features.ts';
import { explainGuards } from '../runtime/pipeline.ts';

export type RouteSummary = ReturnType<typeof summarise>;

/** A route as an operator reads it. It holds no credential and no upstream address. */
export function summarise({ basePath }: Config, route: RouteConfig) {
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
    /** Whether it or one of its steps keeps replies, which a purge could drop. */
    keepsReplies: cachesOf(route, traitsOf(route)).length > 0,
    timeout: formatDuration(timeout),
    signed: signed ? { open: signed.open } : null,
    params,
    /** Null where the query is forwarded untouched. */
    query: query ?? null,
  };
}
