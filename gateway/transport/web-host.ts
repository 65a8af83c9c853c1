import type { Incoming } from '../core/call.ts';
import { isWithin } from '../http/url-parts.ts';
import type { HostDetails } from '../public/hosts.ts';

/** Adds to a Fetch API request what only its host knows: the socket's address, and the path before it was mounted. */
export function withHostDetails(incoming: Incoming, host: HostDetails, basePath: string): Incoming {
  // A host may pass an object of its own, as Hono does, in which these names could hold anything.
  const address = host.address ?? host.incoming?.socket?.remoteAddress;
  const original = host.incoming?.url;
  const wasMounted = typeof original === 'string' && lostItsPrefix(incoming.url, original, basePath);
  return {
    ...incoming,
    peer: typeof address === 'string' ? address : incoming.peer,
    url: wasMounted ? original : incoming.url,
  };
}

/**
 * Whether `url` is `original` less a prefix that the routes file expects, as after Hono's `mount('/api', …)`.
 * Any other difference is a rewrite that the host meant.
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
