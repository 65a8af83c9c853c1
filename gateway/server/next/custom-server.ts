import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type { Duplex } from 'node:stream';
import { codeOf } from '../../core/errors.ts';
import type { Gateway } from '../../gateway.ts';
import { contain } from '../../transport/boundary.ts';
import type { App } from '../app.ts';
import { appRouteTable } from './catch-all.ts';
import { isHotReload } from './hot-reload.ts';

/**
 * The part of Next's custom-server API that is used, declared here so that the gateway builds without Next.
 */
type CreateNext = (options: object) => {
  prepare(): Promise<void>;
  getRequestHandler(): (req: IncomingMessage, res: ServerResponse) => Promise<void>;
  upgradeHandler(req: IncomingMessage, socket: Duplex, head: Buffer): Promise<void>;
};

export interface NextOptions {
  dir: string;
  dev: boolean;
  host: string;
  port: number;
}

const APP_IDLE_TIMEOUT = 300_000;

/** Starts the Next app in `dir`, with that app's own copy of Next. */
export async function startNextApp(gateway: Gateway, { dir, dev, host, port }: NextOptions): Promise<App> {
  if (!process.env.NODE_ENV) Object.assign(process.env, { NODE_ENV: dev ? 'development' : 'production' });
  // Give Next a dummy server. It would add an upgrade listener to the real one, and close the gateway's
  // WebSockets.
  const next = loadNext(dir)({ dir, dev, hostname: host, port, httpServer: createServer() });
  // Set this up before the app's own code runs, which would look for the app in the current folder.
  const routeTable = appRouteTable(gateway, dir, dev);
  await next.prepare();
  for (const warning of routeTable()?.warnings(gateway.config) ?? []) gateway.log.warn(warning);
  const handle = next.getRequestHandler();

  return {
    owns: (path) => routeTable()?.owns(path) ?? false,
    screens: (path) => routeTable()?.screens(path) ?? false,
    request(req, res) {
      res.setTimeout(APP_IDLE_TIMEOUT);
      return handle(req, res);
    },
    upgrade(req, socket) {
      if (!dev || !isHotReload(req)) return false;
      contain(gateway.log, socket, () => next.upgradeHandler(req, socket, Buffer.alloc(0)));
      return true;
    },
  };
}

function loadNext(dir: string): CreateNext {
  try {
    return createRequire(join(dir, 'package.json'))('next');
  } catch (error) {
    if (codeOf(error) !== 'MODULE_NOT_FOUND') throw error;
    throw new Error(`--next needs Next installed in ${dir}. Install it there, or leave the flag out.`);
  }
}
