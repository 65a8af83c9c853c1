import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Server } from 'node:net';
import type { ApiTypes, KnownApi } from '../client/routes.ts';
import type { InProcessClient, InProcessOptions } from '../client/types.ts';
import type { Call, Incoming } from './call.ts';
import type { Config } from './config/config.ts';
import type { Logger, Transaction, Version } from './deprecated.ts';
import type { Attachment, HostDetails, Visitor } from './hosts.ts';
import type { Env } from './load.ts';
import type { Purged, PurgeRequest } from './purge.ts';
import type { Signer } from './signer.ts';
import type { Snapshot } from './snapshot.ts';

export interface GatewayOptions {
  /** The routes file. By default `GATEWAY_CONFIG`, or else `config/routes.yaml`. */
  config?: string | undefined;
  /**
   * The environment variables. By default they come from the process, then `.env.local`, then `.env`. If you
   * pass a function, it is called again on each reload.
   */
  env?: Env | (() => Env);
  /** The app's functions, for a host that bundles them. They replace the file that `functions:` names. */
  functions?: object | undefined;
  /**
   * The version of `functions`, such as a commit hash. Only gateways with the same version share cached
   * results.
   */
  functionsVersion?: string | undefined;
  /** Whether to reload when the routes file or its functions change. True by default. */
  watch?: boolean;
  /** Where log lines go. By default standard output. */
  logStream?: { write(line: string): void };
  /** @deprecated `postern serve --workers` sets it for each of its processes. */
  workers?: { count: number; snapshot(): Promise<Snapshot> } | undefined;
}

/** What `createGateway` gives. */
export interface Gateway extends Signer {
  /**
   * A Node request listener, or middleware for Express and Vite. For a path that is not the gateway's it calls
   * `next`, and without that answers 404.
   */
  readonly handle: (req: IncomingMessage, res: ServerResponse, next?: () => void) => void;

  /** Whether the gateway answers at this path or URL. It is false for a `local` or `internal` route. */
  readonly handles: (url: string | URL | undefined) => boolean;

  /** Takes the handshakes of WebSocket routes on a host's Node server, until the gateway is closed. */
  readonly attach: (server: Server) => Attachment;

  /** Answers a request for a Fetch API host. Like `handle`, it is bound, so it can be passed as a callback. */
  fetch(request: Request, host?: HostDetails): Promise<Response>;
  /** @deprecated Use `guardRoute` of `postern/next`. Runs the guards of the local route `name`, then `respond`. */
  fetch(request: Request, respond?: (call: Call) => Promise<Response>, name?: string): Promise<Response>;

  /**
   * The typed client, with no socket. Calls pass every guard with the visitor's cookies and address. With no
   * visitor, limits by address do not apply.
   */
  client<Api extends ApiTypes = KnownApi>(
    visitor?: Visitor,
    options?: InProcessOptions,
  ): InProcessClient<Api>;

  /** Drops stored replies on every node. Rejects for an unknown route, or while Redis is unavailable. */
  purge(what: PurgeRequest): Promise<Purged>;

  /**
   * Reads the routes file and `.env` files again, and returns whether they were applied. If the functions
   * have changed too, it returns false, and applies everything once they have loaded.
   */
  reload(): boolean;

  /** Like `reload`, but waits for changed functions to load. */
  reloadAll(): Promise<boolean>;

  /** Waits for logins that are being refreshed, and exports finished spans. The gateway keeps serving. */
  flush(): Promise<void>;

  /**
   * Flushes, stops watching the routes file, and closes attached WebSockets and the connections to upstreams
   * and Redis. `grace` is how long logins that are being refreshed may still take, in milliseconds.
   */
  close(options?: { grace?: number }): Promise<void>;

  /** @deprecated Use `guard` of `postern/next`. Gives the verified call, or nothing once it has answered itself. */
  admit(name: string, req: IncomingMessage, res: ServerResponse): Promise<Call | undefined>;
  /** @deprecated Use `handle`, `fetch` or `client`. */
  begin(incoming: Incoming): Transaction;
  /** @deprecated Use `/_gateway/stats`. */
  snapshot(): Promise<Snapshot>;
  /** @deprecated Use `/_gateway/stats`. */
  readonly inFlight: number;
  /** @deprecated Use `close` of the server that `serve` gives. Once set, health answers 503. */
  draining: boolean;
  /** @deprecated Use `loadConfig`. */
  readonly config: Config;
  /** @deprecated Use `loadConfig`. */
  readonly version: Version;
  /** @deprecated Use `sign`. */
  readonly signingKeys: string[];
  /** @deprecated Use a logger of your own, and `logStream` for the gateway's lines. */
  readonly log: Logger;
}
