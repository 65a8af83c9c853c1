import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';

export interface Resource {
  status?: number;
  type: string;
  body: string | Buffer;
}

export type Responder = (url: URL, req: IncomingMessage) => Resource | Promise<Resource>;

export interface StandIn {
  url: string;
  /** The latest requests, oldest first. */
  requests: URL[];
  close(): Promise<void>;
}

const REQUESTS_KEPT = 1000;

export const NOT_FOUND: Resource = { status: 404, type: 'text/plain', body: 'Not found' };

/** A server on a free loopback port. */
export async function startStandIn(respond: Responder): Promise<StandIn> {
  const requests: URL[] = [];
  const server = createServer(async (req, res) => {
    try {
      const url = new URL(req.url ?? '/', 'http://127.0.0.1');
      if (requests.push(url) > REQUESTS_KEPT) requests.shift();
      send(res, await respond(url, req));
    } catch (error) {
      send(res, { status: 500, type: 'text/plain', body: String(error) });
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  // Only a server on a pipe has any other kind of address.
  const { port } = server.address() as AddressInfo;
  return {
    url: `http://127.0.0.1:${port}`,
    requests,
    async close() {
      server.close().closeAllConnections();
      await once(server, 'close');
    },
  };
}

function send(res: ServerResponse, { status = 200, type, body }: Resource): void {
  res.writeHead(status, { 'content-type': type }).end(body);
}
