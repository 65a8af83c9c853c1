import type { IncomingMessage, ServerResponse } from 'node:http';
import type { DestinationStream, Logger } from 'pino';
import { builtInEndpoints } from './admin/endpoints.ts';
import { Invalidator } from './cache/invalidation.ts';
import { type Purged, type PurgeRequest, purgeOnRequest } from './cache/purge-request.ts';
import { configPath, type Env, readEnvironment } from './config/environment.ts';
import { stampOf, watchConfig } from './config/watch.ts';
import type { Call, Incoming } from './core/call.ts';
import type { Config } from './core/config.ts';
import { createMemoryPools } from './core/held-memory.ts';
import { Secrets } from './core/secrets.ts';
import { WorkQueue } from './core/work-queue.ts';
import { Refreshes } from './guards/auth/oidc/refreshes.ts';
import { type LoadedConfig, loadConfig } from './routes-file/load.ts';
import { type LiveConfig, liveConfig, type Version } from './runtime/live-config.ts';
import type { Foundation } from './runtime/services.ts';
import { takeSnapshot } from './runtime/snapshot.ts';
import { Transaction } from './runtime/transaction.ts';
import { openStore, storeSecrets } from './store/open.ts';
import { closeLogger, createLogger } from './telemetry/log.ts';
import type { Snapshot } from './telemetry/snapshot.ts';
import { Stats } from './telemetry/stats.ts';
import { Tracing } from './telemetry/tracing/tracing.ts';
import { fromNode, fromWeb } from './transport/incoming.ts';
import { admitNode } from './transport/local-routes.ts';
import { answerNode } from './transport/node-mount.ts';
import { answerWeb } from './transport/web-mount.ts';

/** How long a shutdown may take, in milliseconds. */
export const DEFAULT_GRACE = 8000;

export interface GatewayOptions {
  /** The routes file. By default `GATEWAY_CONFIG`, or else `config/routes.yaml`. */
  config?: string | undefined;
  /** By default the process's environment over `.env.local` and `.env`. A function is called on each reload. */
  env?: Env | (() => Env);
  /** Whether to reload when the routes file changes. True by default. */
  watch?: boolean;
  /** Where log lines go. By default standard output. */
  logStream?: DestinationStream;
  /** Set when this is one of several worker processes that make up a node. */
  workers?: { count: number; snapshot(): Promise<Snapshot> } | undefined;
}

/** Loads the routes file and connects to Redis. Throws a ConfigError that lists all that is wrong with the file. */
export async function createGateway(options: GatewayOptions = {}): Promise<Gateway> {
  const { env: source = () => readEnvironment(process.cwd(), process.env) } = options;
  const readEnv = typeof source === 'function' ? source : () => source;
  const env = readEnv();
  const file = options.config ?? configPath(env);
  // Taken first, so that a save while Redis is awaited counts as a change.
  const stamp = stampOf(file);
  const loaded = loadConfig(file, { env });
  const logged = { secrets: new Secrets([...loaded.secrets, ...storeSecrets(env)]) };
  const mask = (text: string) => logged.secrets.mask(text);
  const log = await createLogger(env.LOG_LEVEL, options.logStream, mask);
  if ((env.HTTPS_PROXY || env.https_proxy) && !loaded.config.egressProxy)
    log.warn(
      'HTTPS_PROXY is set, but calls go out directly. To use it, write egressProxy: { url: "${HTTPS_PROXY}" }.',
    );
  const tracing = new Tracing(log, () => logged.secrets);
  await tracing.start(env);
  const { redis, limits } = loaded.config;
  const store = await openStore({ url: env.REDIS_URL, env, redis, log, loginMemory: limits.logins });
  const foundation: Foundation = {
    store,
    log,
    logged,
    stats: new Stats(),
    processes: options.workers?.count ?? 1,
    invalidator: new Invalidator(store),
    memory: createMemoryPools(),
    workQueue: new WorkQueue(),
    refreshes: new Refreshes(),
    tracing,
  };
  try {
    return new Gateway(foundation, { ...loaded, stamp }, readEnv, options);
  } catch (error) {
    await store.close();
    await closeLogger(log);
    throw error;
  }
}

export class Gateway {
  /** Once set, health answers 503. */
  draining = false;
  readonly #foundation: Foundation;
  readonly #readEnv: () => Env;
  readonly #live: LiveConfig;
  readonly #stopWatching: (() => void) | undefined;

  constructor(
    foundation: Foundation,
    loaded: LoadedConfig & { stamp: string },
    readEnv: () => Env,
    { watch, workers }: GatewayOptions,
  ) {
    const { store } = foundation;
    this.#foundation = foundation;
    this.#readEnv = readEnv;
    const builtIns = builtInEndpoints({
      version: () => this.version,
      health: () => (this.draining ? 'draining' : store.state() === 'down' ? 'degraded' : 'ok'),
      snapshot: () => (workers ?? this).snapshot(),
    });
    this.#live = liveConfig(foundation, builtIns, loaded, readEnv());
    this.#stopWatching =
      watch === false ? undefined : watchConfig(loaded.config.file, () => this.reload(), loaded.stamp);
  }

  get version(): Version {
    return this.#live.current;
  }

  get config(): Config {
    return this.version.config;
  }

  get signingKeys(): string[] {
    return this.version.signingKeys;
  }

  get log(): Logger {
    return this.#foundation.log;
  }

  get inFlight(): number {
    return this.#foundation.stats.inFlight;
  }

  /** A Node request listener: `http.createServer(gateway.handle)`. */
  readonly handle = (req: IncomingMessage, res: ServerResponse): void => {
    answerNode(this.begin(fromNode(req, res)), res);
  };

  /** The same for the Fetch API. With `respond`, it runs only the guards of the local route `name`, then that. */
  fetch(request: Request, respond?: (call: Call) => Promise<Response>, name = ''): Promise<Response> {
    return answerWeb(this.begin(fromWeb(request)), request.signal, respond, name);
  }

  /** Runs the guards of the local route `name`. Gives the verified call, or nothing once it has answered itself. */
  admit(name: string, req: IncomingMessage, res: ServerResponse): Promise<Call | undefined> {
    return admitNode(this.begin(fromNode(req, res)), name, res);
  }

  /** Matches a request, and does no more until it is asked for the reply. */
  begin(incoming: Incoming): Transaction {
    return new Transaction(incoming, this.#foundation, this.version);
  }

  /** Reads the routes file and `.env` files again. Says whether they were taken up. */
  reload(): boolean {
    return this.#live.reload(this.#readEnv);
  }

  /** Drops stored replies on every node. Rejects for an unknown route, or while Redis is away. */
  purge(what: PurgeRequest): Promise<Purged> {
    return purgeOnRequest(what, this.config.routes, this.#foundation.store);
  }

  /** This process's figures. */
  snapshot(): Promise<Snapshot> {
    return takeSnapshot(this.#foundation, this.#live);
  }

  /** Waits for logins that are being refreshed, and sends the spans that have ended. It goes on working. */
  async flush(): Promise<void> {
    await this.#foundation.refreshes.finish(DEFAULT_GRACE);
    await this.#foundation.tracing.flush();
  }

  /** `grace` is how long logins that are being refreshed may still take, in milliseconds. */
  async close({ grace = DEFAULT_GRACE }: { grace?: number } = {}): Promise<void> {
    this.#stopWatching?.();
    for (const upstream of this.version.services.upstreams.values()) upstream.connections.retire();
    await this.#foundation.refreshes.finish(grace);
    await this.#foundation.tracing.close();
    await this.#foundation.store.close();
    await closeLogger(this.log);
  }
}
