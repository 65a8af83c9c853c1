import type { IncomingMessage } from 'node:http';

/**
 * Whether a request is for the WebSocket that `next dev` uses to update pages. Its path may have any prefix.
 */
export function isHotReload({ url = '' }: IncomingMessage): boolean {
  return /^[^?]*\/_next\/[\w-]*hmr/.test(url);
}
