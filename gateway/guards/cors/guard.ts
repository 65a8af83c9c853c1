import { HTTP_TOKEN } from '../../config/network.ts';
import { EMPTY } from '../../core/body.ts';
import type { Call, Guard, HeaderMap, Reply } from '../../core/call.ts';
import { GatewayError } from '../../core/errors.ts';
import { addVary, commaList, header } from '../../http/headers.ts';
import { listsOrigin } from './origin.ts';
import type { CorsConfig } from './settings.ts';

const ALWAYS_EXPOSED = [
  'RateLimit',
  'RateLimit-Policy',
  'Retry-After',
  'X-Should-Retry',
  'X-Request-Id',
  'Cache-Status',
  'Age',
  'ETag',
  'WWW-Authenticate',
  'X-Postern-Partial',
  'X-Postern-Fallback',
];
const PREFLIGHT_VARY = 'Origin, Access-Control-Request-Method, Access-Control-Request-Headers';

/** Tells the browser who may read the reply. It refuses nothing: the browser does that. */
export function corsGuard(cors: CorsConfig): Guard {
  const exposed = [...ALWAYS_EXPOSED, ...cors.exposeHeaders].join(', ');
  const isPublic = cors.origins.includes('*');
  return (call) => {
    const replyHeaders = call.forReply.headers;
    // `Vary` is set even if the request has no Origin, or a cache could serve this reply to a cross-origin page.
    if (!isPublic) replyHeaders.vary = addVary(replyHeaders.vary, 'Origin');
    if (grantOrigin(call, cors, replyHeaders)) replyHeaders['access-control-expose-headers'] = exposed;
    return undefined;
  };
}

export function isPreflight(method: string, headers: HeaderMap): boolean {
  return (
    method === 'OPTIONS' &&
    headers.origin !== undefined &&
    headers['access-control-request-method'] !== undefined
  );
}

/** Answers a preflight, or throws `forbidden` for an origin that is not listed. */
export function preflightReply(call: Call, cors: CorsConfig, methods: string[]): Reply {
  const headers: Record<string, string> = { vary: PREFLIGHT_VARY };
  if (!grantOrigin(call, cors, headers)) {
    throw new GatewayError('forbidden', "This origin is not among the route's cors.origins.", { headers });
  }
  headers['access-control-allow-methods'] = methods.join(', ');
  headers['access-control-max-age'] = String(Math.floor(cors.maxAge / 1000));
  const granted = grantedHeaders(call, cors);
  if (granted.length > 0) headers['access-control-allow-headers'] = granted.join(', ');
  return { status: 204, headers, body: EMPTY };
}

function grantOrigin(call: Call, cors: CorsConfig, headers: Record<string, string>): boolean {
  if (cors.origins.includes('*')) {
    headers['access-control-allow-origin'] = '*';
    return true;
  }
  const origin = header(call.headers, 'origin');
  if (origin === undefined || !listsOrigin(cors, origin)) return false;
  headers['access-control-allow-origin'] = origin;
  if (cors.credentials) headers['access-control-allow-credentials'] = 'true';
  return true;
}

function grantedHeaders(call: Call, cors: CorsConfig): string[] {
  // Browsers apply `*` neither to Authorization nor to requests with cookies, so the requested names are echoed.
  if (cors.headers && !cors.headers.includes('*')) return cors.headers;
  return commaList(header(call.headers, 'access-control-request-headers')).filter((name) =>
    HTTP_TOKEN.test(name),
  );
}
