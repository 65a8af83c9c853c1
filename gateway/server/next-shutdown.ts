// At SIGTERM, Next closes its HTTP server and ends the process as soon as that is done. It has no hook for an
// app's own work, so the gateway delays the moment at which the server reports that it has closed.

import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { Server } from 'node:net';
import { portOf } from '../http/url-parts.ts';

/** The second is for the request that starts the gateway, whose own start has already been announced. */
const CHANNELS = ['http.server.request.start', 'http.server.response.finish'];

/** Has Next's own server wait for `finish` as it shuts down. Under any other server this does nothing. */
export function beforeNextExits(finish: () => Promise<void>): void {
  const port = portOfNextServer();
  if (port === undefined) return;

  let isFound = false;
  const consider = (message: unknown) => {
    if (isFound) return;
    const { server } = Object(message);
    if (!(server instanceof Server) || Object(server.address()).port !== port) return;
    isFound = true;
    // Not from within the announcement, which would make Node skip the next subscriber.
    queueMicrotask(() => {
      for (const channel of CHANNELS) unsubscribe(channel, consider);
    });
    delayClose(server, finish);
  };
  for (const channel of CHANNELS) subscribe(channel, consider);
}

/** Next notes where its Node server listens. `PORT` may instead be that of a front server of Next's. */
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
