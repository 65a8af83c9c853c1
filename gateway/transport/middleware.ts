import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Call } from '../core/call.ts';
import { unmountedUrl } from './host-details.ts';
import { fromNode } from './incoming.ts';
import { answerNode } from './node-mount.ts';
import { isGatewaysRequest, type Mounted, warnOfLocalRoutes } from './ownership.ts';

/** Answers as a Node request listener, or with `next` as middleware, which passes on what is not the gateway's. */
export function handleNode(
  gateway: Mounted,
  req: IncomingMessage,
  res: ServerResponse,
  next: (() => void) | undefined,
): void {
  const incoming = fromNode(req, res);
  if ('originalUrl' in req)
    incoming.url = unmountedUrl(incoming.url, urlBeforeMount(req), gateway.config.basePath);

  const transaction = gateway.open(incoming);
  const isMiddleware = typeof next === 'function';
  if (isMiddleware) warnOfLocalRoutes(gateway);
  if (isMiddleware && !isGatewaysRequest(gateway, transaction)) {
    next();
    return;
  }
  keepHostsHeaders(transaction.call, res);
  answerNode(transaction, res);
}

/**
 * Express and Connect cut a mount's prefix from `url`, and keep what they received in `originalUrl`. Express also
 * gives the prefix as `baseUrl`, which stays right after the app has rewritten `url`.
 */
function urlBeforeMount(req: IncomingMessage & { originalUrl: unknown; baseUrl?: unknown }): unknown {
  const { url = '/', originalUrl, baseUrl } = req;
  if (typeof baseUrl !== 'string') return originalUrl;
  // Express adds a slash where nothing follows the prefix.
  return originalUrl === baseUrl + url.slice(1) ? originalUrl : baseUrl + url;
}

/**
 * Keeps the `Set-Cookie` and `Vary` that earlier middleware has set, which the reply's own would otherwise
 * replace.
 */
function keepHostsHeaders(call: Call, res: ServerResponse): void {
  const cookies = res.getHeader('set-cookie');
  if (cookies !== undefined) call.forReply.cookies.push(...[cookies].flat().map(String));
  const vary = res.getHeader('vary');
  if (vary !== undefined) call.forReply.headers.vary = [vary].flat().join(', ');
}
