import type { Reply } from '../../core/call.ts';
import { header, without } from '../../http/headers.ts';
import { isWithin, resolveLocation } from '../../http/url-parts.ts';
import { hasDotSegment } from '../../routing/url.ts';
import { queryAppender } from '../../upstream/query.ts';
import type { UpstreamConfig } from '../../upstream/settings.ts';
import { isOnUpstream } from '../forwarding/locations.ts';
import type { StepRequest } from './request.ts';

const KEEPS_THE_METHOD = new Set([301, 302, 307, 308]);
const SEE_OTHER = 303;

/** The request that follows a redirect. Undefined unless that is a read within the upstream's base URL. */
export function redirected(
  request: StepRequest,
  { status, headers }: Reply,
  upstream: UpstreamConfig,
): StepRequest | undefined {
  const reads = request.method === 'GET' || request.method === 'HEAD';
  if (status !== SEE_OTHER && !(reads && KEEPS_THE_METHOD.has(status))) return undefined;
  const location = header(headers, 'location');
  const url = location && resolveLocation(location, upstream.origin + request.path);
  if (!url || !isOnUpstream(url, upstream) || hasDotSegment(url.pathname)) return undefined;
  if (!isWithin(url.pathname, upstream.basePath)) return undefined;
  return {
    ...request,
    method: reads ? request.method : 'GET',
    path: queryAppender(upstream)(url.pathname, url.search.slice(1)),
    headers: without(request.headers, (name) => name.startsWith('content-')),
    body: undefined,
  };
}
