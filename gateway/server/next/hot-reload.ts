import type { IncomingMessage } from 'node:http';

/** Whether this is the WebSocket by which `next dev` updates a page. A `basePath` or `assetPrefix` may come first. */
export function isHotReload({ url = '' }: IncomingMessage): boolean {
  return /^[^?]*\/_next\/[\w-]*hmr/.test(url);
}
