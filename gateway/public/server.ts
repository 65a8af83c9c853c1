import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';

export interface ServeOptions {
  host: string;
  port: number;
  /** How long a client may take over its headers, in milliseconds. */
  headersTimeout?: number | undefined;
  maxConnections?: number | undefined;
  /** How long an idle connection is kept. Keep it above a load balancer's, so that it is the one to close. */
  keepAlive?: number | undefined;
  /** @deprecated Mount the gateway in the app's own server. */
  app?: App | undefined;
}

/** A web app behind the gateway, which gets every request that is not the gateway's. */
interface App {
  /** Whether the app has a route of its own at this path. */
  owns(path: string): boolean;
  /** Whether a path that no route serves is still the gateway's to refuse. */
  declines?(path: string): boolean;
  request(req: IncomingMessage, res: ServerResponse): void;
  /** Says whether it took the socket. `isRouted` tells that the gateway has a route there. */
  upgrade(req: IncomingMessage, socket: Duplex, isRouted: boolean): boolean;
}

export interface ShutdownOptions {
  /** How long to go on taking requests while health says 503, so that a load balancer can notice. */
  notice?: number;
  /** When to cut whatever is still running, counted from the start. */
  grace?: number;
}

export interface RunningServer {
  url: string;
  /** Drains the server and closes the gateway. */
  close(options?: ShutdownOptions): Promise<void>;
}
