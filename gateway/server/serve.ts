import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { DEFAULT_GRACE, type Gateway } from '../gateway.ts';
import { localUrl } from '../http/url-parts.ts';
import type { RunningServer, ServeOptions, ShutdownOptions } from '../public/server.ts';
import type { App } from './app.ts';
import { refuseUnparsed } from './client-errors.ts';
import { listenOn } from './listeners.ts';

type Options = Omit<ServeOptions, 'app'> & { app?: App | undefined };

const POLL = 25;

export async function serve(gateway: Gateway, options: Options): Promise<RunningServer> {
  const { host, port, app, headersTimeout = 15_000, maxConnections = 20_000, keepAlive = 65_000 } = options;
  const server = createServer({
    // Turn off Node's limit. Each route's own timeouts apply to bodies, and allow for a long upload.
    requestTimeout: 0,
    headersTimeout,
    connectionsCheckingInterval: Math.min(1000, headersTimeout),
    keepAliveTimeout: keepAlive,
    maxHeaderSize: gateway.config.limits.url + gateway.config.limits.headers,
  });
  server.maxConnections = maxConnections;
  const upgraded = listenOn(server, gateway, app);
  server.on('clientError', (error, socket) => refuseUnparsed(error, socket, gateway.config.limits.url));
  await once(server.listen({ host, port, backlog: 4096 }), 'listening');
  // Server errors are only logged, since they are temporary. Running out of file descriptors is one.
  server.on('error', (error) =>
    gateway.log.error({ cause: error.message }, 'a connection could not be accepted'),
  );

  async function close({ notice = 0, grace = DEFAULT_GRACE }: ShutdownOptions = {}): Promise<void> {
    const startedAt = performance.now();
    const elapsed = () => performance.now() - startedAt;
    gateway.draining = true;
    // Keep listening while requests are in flight, so that `/health` can report that the node is draining.
    const isGivingNotice = () => elapsed() < Math.min(notice, grace);
    const isFinishingWork = () => gateway.inFlight > 0 && elapsed() < grace / 2;
    while (isGivingNotice() || isFinishingWork()) await sleep(POLL);

    let open = true;
    server.close(() => {
      open = false;
    });
    while (open && elapsed() < grace) {
      server.closeIdleConnections();
      await sleep(POLL);
    }
    server.closeAllConnections();
    for (const socket of upgraded) socket.destroy();
    // Give the aborted requests time to write their log lines.
    if (gateway.inFlight > 0) await sleep(POLL);
    await gateway.close({ grace: grace - elapsed() });
  }

  const address = server.address();
  return { url: localUrl(host, typeof address === 'object' ? address?.port : ''), close };
}
