// A mailed link has its token in the path or the query, under any name. Logs and spans show neither.

import type { Call } from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import type { Trace } from '../../core/trace.ts';

/** Whether the request's URL could be enough to sign somebody in. */
export function mayBeSignInLink(call: Call, route: RouteConfig): boolean {
  return (
    route.signIn !== undefined && (call.incoming.url.includes('?') || Object.keys(route.params).length > 0)
  );
}

/** The call as a log or a span may show it. `pattern` is the route's path with `basePath`. */
export function withoutLink(call: Call, pattern: string): Call {
  return { ...call, path: pattern, verified: { ...call.verified, search: '' } };
}

/** A trace whose client spans name only the server, since a call to the backend passes the link's token on. */
export function withoutUpstreamPaths(trace: Trace): Trace {
  return { id: trace.id, client: (request, about) => trace.client({ ...request, path: '/REDACTED' }, about) };
}
