// At SIGTERM, Next closes its HTTP server and ends the process as soon as that is done. It has no hook for an
// app's own work, so the gateway delays the moment at which the server reports that it has closed.

import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { Server } from 'node:net';
import { portOf } from '../http/url-parts.ts';

/**
 * The channels that reveal the server. The second catches the request that starts the gateway, which is past
 * the first.
 */
const CHANNELS = ['http.server.request.start', 'http.server.response.finish'];

/** Makes Next's own server wait for `finish` as it shuts down. Does nothing under any other server. */
export function beforeNextExits(finish: () => Promise<void>): void {
  const port = portOfNextServer();
  if (port === undefined) return;

  let isFound = false;
  const consider = (message: unknown) => {
    if (isFound) return;
    const { server } = Object(message);
    if (!(server instanceof Server) || Object(server.address()).port !== port) return;
    isFound = true;
    // Unsubscribe later. Doing so while Node publishes would make it skip the next subscriber.
    queueMicrotask(() => {
      for (const channel of CHANNELS) unsubscribe(channel, consider);
    });
    delayClose(server, finish);
  };
  for (const channel of CHANNELS) subscribe(channel, consider);
}

/**
 * The port of Next's Node server, from Next's private variable. `PORT` may be that of a proxy in front of it.
 */
function portOfNextServer(): number | undefined {
  const origin = URL.parse(process.env.__NEXT_PRIVATE_ORIGIN ?? '');
  return origin ? Number(portOf(origin)) : undefined;
}

function delayClose(server: Server, finish: () => Promise<void>): void {
  const close = server.close.bind(server);
  server.close = (done) =>
    close((error) => {
      const report = () => done?.(error);
      finish().then(report, report);
    });
}
