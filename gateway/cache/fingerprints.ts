import type { Parameter, RouteConfig } from '../core/config.ts';
import { digest } from '../core/digest.ts';
import type { UpstreamConfig } from '../upstream/settings.ts';
import type { Fingerprints } from './key-prefixes.ts';

/**
 * Digests a route together with everything that its upstreams are sent. Upstream budgets and breakers are
 * left out. `keyed` is the part of the route that stored replies depend on, according to its features.
 */
export function fingerprintsOf(
  route: RouteConfig,
  keyed: object,
  upstreams: UpstreamConfig[],
  basePath: string,
): Fingerprints {
  const name = (parts: unknown[]) => `${route.name}@${digest(JSON.stringify(parts)).slice(0, 16)}`;
  const asWritten = upstreams.map((upstream) => sentTo(upstream, upstream.origin, upstream.headers));
  const inAnyOrder = upstreams.map((upstream) => {
    const origins = upstream.origins?.toSorted() ?? upstream.origin;
    const headers = Object.keys(upstream.headers).sort();
    return sentTo(
      upstream,
      origins,
      headers.map((header) => [header, upstream.headers[header]]),
    );
  });
  return {
    // Entries in Redis are stored under this digest, so what goes into it must not change.
    definition: name([keyed, asWritten, basePath]),
    replies: name(['replies', replySettings(route, keyed), inAnyOrder, basePath]),
  };
}

function sentTo(upstream: UpstreamConfig, origins: unknown, headers: unknown): unknown[] {
  const { basePath, query, transparent, forwardHeaders } = upstream;
  const ifSet = [
    upstream.credentials,
    upstream.host,
    upstream.cert,
    upstream.dropHeaders,
    upstream.userToken,
    upstream.mockVersion,
  ].filter(Boolean);
  return [origins, basePath, query, headers, transparent, forwardHeaders, ...ifSet];
}

/**
 * The route without the keys that only document it, time it or admit callers. Any other key affects replies.
 */
function replySettings(route: RouteConfig, keyed: object): object {
  const { handler } = route;
  return {
    ...keyed,
    description: undefined,
    response: undefined,
    responses: undefined,
    methods: undefined,
    timeout: undefined,
    idleTimeout: undefined,
    rateLimit: undefined,
    // `body` is left out. A reply to a request with a body is never stored, and a step's key holds the body
    // that it sends.
    body: undefined,
    // Only the presence of `cors` matters: it drops the upstream's CORS headers. The gateway's own are never
    // stored.
    cors: route.cors !== undefined,
    auth: route.auth?.name,
    params: undescribed(route.params),
    query: route.query && undescribed(route.query),
    handler: handler.kind === 'compose' ? { ...handler, steps: each(handler.steps, untimed) } : handler,
  };
}

const untimed = (step: object) => ({ ...step, timeout: undefined });

function undescribed(parameters: Record<string, Parameter>): object {
  return each(parameters, (parameter) => ({
    ...parameter,
    schema: { ...parameter.schema, title: undefined, description: undefined, examples: undefined },
  }));
}

function each<T>(named: Record<string, T>, change: (value: T) => object): object {
  return Object.entries(named).map(([name, value]) => [name, change(value)]);
}
