import { existsSync } from 'node:fs';
import { type IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http';
import { join, relative } from 'node:path';
import serveStatic from 'serve-static';
import type { Gateway } from '../gateway.ts';
import { isWithin } from '../http/url-parts.ts';
import type { App } from './app.ts';

/** Matches a bundler's output with a hash in its name: Vite's eight characters, or webpack's hexadecimal. */
const HASHED = /^(assets|static)[\\/].*[.-]((?![a-z_-]{8})[\w-]{8}|[\da-f]{8,32})(\.[a-z\d]+)+$/;

/**
 * The request targets that are safe for serve-static. For any other it falls back on `url.parse`, which may
 * throw.
 */
const PATH_AND_QUERY = /^\/[^#\s]*$/;

/** Serves a built single-page app, whose own router takes over any page that is not a file. */
export function staticApp(gateway: Gateway, dir: string): App {
  if (!existsSync(join(dir, 'index.html')))
    throw new Error(`--static needs a built app, but there is no index.html in ${dir}.`);
  const serve = serveStatic(dir, {
    dotfiles: 'ignore',
    cacheControl: false,
    setHeaders(res, file) {
      const isHashed = HASHED.test(relative(dir, file));
      res.setHeader('cache-control', isHashed ? 'public, max-age=31536000, immutable' : 'no-cache');
      res.setHeader('x-content-type-options', 'nosniff');
    },
  });
  const refuse = (res: ServerResponse, error?: unknown) => {
    if (res.headersSent) return void res.destroy();
    for (const name of res.getHeaderNames()) if (name !== 'content-range') res.removeHeader(name);
    const status = Number(Object(error).status) || 404;
    res
      .writeHead(status, { 'content-type': 'text/plain', 'cache-control': 'no-store' })
      .end(STATUS_CODES[status]);
  };
  return {
    owns: () => false,
    leavesToGateway: (path) => gateway.config.basePath !== '' && isWithin(path, gateway.config.basePath),
    upgrade: () => false,
    request(req, res) {
      if (!PATH_AND_QUERY.test(req.url ?? '')) return refuse(res, { status: 400 });
      serve(req, res, (error) => {
        if (error || !isNavigation(req)) return refuse(res, error);
        req.url = '/index.html';
        res.setHeader('vary', 'Accept');
        serve(req, res, (failure) => refuse(res, failure));
      });
    },
  };
}

/** Whether a browser is asking for a page. A missing script or picture must get a 404, not `index.html`. */
function isNavigation({ headers, url = '' }: IncomingMessage): boolean {
  const [path = ''] = url.split('?', 1);
  if (/\/(\.|%2e)|^\/(assets|static)\//i.test(path)) return false;
  return headers.accept?.includes('text/html') === true;
}
