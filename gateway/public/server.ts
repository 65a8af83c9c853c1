import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';

export interface ServeOptions {
  host: string;
  port: number;
  /** How long a client may take to send its headers, in milliseconds. */
  headersTimeout?: number | undefined;
  maxConnections?: number | undefined;
  /** How long an idle connection is kept. Set it above the load balancer's, so that the balancer closes first. */
  keepAlive?: number | undefined;
  /** @deprecated Mount the gateway in the app's own server. */
  app?: App | undefined;
}

/** A web app behind the gateway, which gets every request that is not the gateway's. */
interface App {
  /** Whether the app has a route of its own at this path. */
  owns(path: string): boolean;
  /** Returns true if the gateway should answer 404 itself at a path that no route serves, instead of the app. */
  declines?(path: string): boolean;
  request(req: IncomingMessage, res: ServerResponse): void;
  /**
   * Offers the app an upgrade, and returns whether it took the socket. `isRouted` is true if a route has that
   * path.
   */
  upgrade(req: IncomingMessage, socket: Duplex, isRouted: boolean): boolean;
}

export interface ShutdownOptions {
  /** How long to go on taking requests while health says 503, so that a load balancer can notice. */
  notice?: number;
  /** How long after the shutdown began any requests that are still running are aborted. */
  grace?: number;
}

export interface RunningServer {
  url: string;
  /** Drains the server and closes the gateway. */
  close(options?: ShutdownOptions): Promise<void>;
}
