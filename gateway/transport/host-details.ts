import type { Incoming } from '../core/call.ts';
import { isWithin } from '../http/url-parts.ts';
import type { HostDetails } from '../public/hosts.ts';
import { peerOf } from './peer.ts';

/** Adds to a Fetch API request what only its host knows: the socket's address, and the path before it was mounted. */
export function withHostDetails(incoming: Incoming, host: HostDetails, basePath: string): Incoming {
  // Check the types, since a host such as Hono passes its own object, in which these names could hold
  // anything.
  const socket = host.incoming?.socket;
  const socketsPeer = typeof socket === 'object' && socket ? peerOf(socket) : undefined;
  const address = host.address ?? socketsPeer;
  return {
    ...incoming,
    peer: typeof address === 'string' ? address : incoming.peer,
    url: unmountedUrl(incoming.url, asInRequest(host.incoming?.url), basePath),
  };
}

/**
 * Normalises Node's `url` as `Request` does, escaping `{` and resolving `..`, so that the two can be
 * compared.
 */
function asInRequest(url: unknown): string | undefined {
  const parsed = typeof url === 'string' && url.startsWith('/') ? URL.parse(`http://localhost${url}`) : null;
  return parsed ? parsed.pathname + parsed.search : undefined;
}

/** The URL to route by, given the one that a host hands over and the one that it says it received. */
export function unmountedUrl(url: string, original: unknown, basePath: string): string {
  return typeof original === 'string' && lostItsPrefix(url, original, basePath) ? original : url;
}

/**
 * Whether the host has stripped from `original` a prefix that the routes file expects, as Hono's
 * `mount('/api', …)` does. Any other difference from `url` is a deliberate rewrite.
 */
function lostItsPrefix(url: string, original: string, basePath: string): boolean {
  const path = pathOf(url);
  const originalPath = pathOf(original);
  if (basePath === '' || path === originalPath || !isWithin(originalPath, basePath)) return false;
  return path === '/' || originalPath.endsWith(path);
}

function pathOf(url: string): string {
  return url.split('?', 1)[0] ?? '';
}
