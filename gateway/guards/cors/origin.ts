import type { Call, Guard } from '../../core/call.ts';
import { GatewayError } from '../../core/errors.ts';
import { header } from '../../http/headers.ts';
import { publicHost, publicScheme } from '../../http/site.ts';
import type { CorsConfig } from './settings.ts';

const SUBDOMAINS = /^[a-z0-9_-]+(?:\.[a-z0-9_-]+)*$/;

/** Whether `cors` lists this origin. A bare `*` does not count, nor does `null`, which any page can send. */
export function listsOrigin(cors: CorsConfig, origin: string): boolean {
  return origin !== 'null' && cors.origins.some((pattern) => matches(pattern, origin));
}

function matches(pattern: string, origin: string): boolean {
  const star = pattern.indexOf('*');
  if (star === -1) return pattern === origin;
  const suffix = pattern.slice(star + 1);
  return (
    suffix.startsWith('.') &&
    origin.startsWith(pattern.slice(0, star)) &&
    origin.endsWith(suffix) &&
    SUBDOMAINS.test(origin.slice(star, -suffix.length))
  );
}

/**
 * Whether a browser sent this request for a page that is neither on our origin nor listed in `cors`. A
 * request with no Origin or Referer is not foreign: it comes from a program, which has no other user's
 * cookies.
 */
export function isForeignOrigin(call: Call, cors: CorsConfig | undefined): boolean {
  // Pages cannot set this header, and it stays right when a proxy rewrites Host or a policy hides Origin.
  const site = header(call.headers, 'sec-fetch-site');
  if (site === 'same-origin') return false;
  const origin = header(call.headers, 'origin') ?? refererOrigin(call);
  if (origin !== undefined && cors && listsOrigin(cors, origin)) return false;
  if (site !== undefined && site !== 'none') return true;
  return origin !== undefined && !isOwnOrigin(call, origin);
}

/** Browsers apply no CORS to a WebSocket and send cookies with its handshake, so the server must check. */
export function websocketOriginGuard(cors: CorsConfig | undefined): Guard {
  return (call) => {
    if (call.incoming.websocket && isForeignOrigin(call, cors)) {
      throw new GatewayError('forbidden', 'A WebSocket from another origin needs it named in cors.origins.');
    }
    return undefined;
  };
}

function refererOrigin(call: Call): string | undefined {
  const referer = header(call.headers, 'referer');
  return referer ? (URL.parse(referer)?.origin ?? 'null') : undefined;
}

function isOwnOrigin(call: Call, origin: string): boolean {
  const host = publicHost(call);
  if (!host) return false;
  // An https origin always counts, since TLS may end at a proxy that does not say so. An http origin counts
  // only if the request is not known to have used TLS.
  const secure = call.incoming.encrypted || publicScheme(call) === 'https';
  const scheme = secure || origin.startsWith('https:') ? 'https' : 'http';
  return URL.parse(`${scheme}://${host}`)?.origin === origin;
}
