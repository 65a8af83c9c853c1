import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Server } from 'node:net';
import type { Logger } from 'pino';
import { builtInEndpoints } from './admin/endpoints.ts';
import { Invalidator } from './cache/invalidation.ts';
import { purgeOnRequest } from './cache/purge-request.ts';
import type { ApiTypes } from './client/routes.ts';
import type { InProcessOptions } from './client/types.ts';
import { configPath, type Env, readEnvironment, withSavedSecrets } from './config/environment.ts';
import { watchChanges, watchFiles } from './config/watch.ts';
import type { Call, Incoming } from './core/call.ts';
import type { RouteConfig } from './core/config.ts';
import { createMemoryPools } from './core/held-memory.ts';
import { remembered } from './core/remembered.ts';
import { Secrets } from './core/secrets.ts';
import { WorkQueue } from './core/work-queue.ts';
import { type CodeSource, codeSource } from './functions/source.ts';
import { LoginCounts } from './guards/auth/login/counts.ts';
import { Refreshes } from './guards/auth/login/refreshes.ts';
import type { Mocks } from './mock/mocks.ts';
import type { Call as PublicCall } from './public/call.ts';
import type { Config as PublicConfig } from './public/config/config.ts';
import type { Transaction as PublicTransaction } from './public/deprecated.ts';
import type { GatewayOptions, Gateway as PublicGateway } from './public/gateway.ts';
import type { Attachment, HostDetails, Visitor } from './public/hosts.ts';
import type { Purged, PurgeRequest } from './public/purge.ts';
import type { Snapshot } from './public/snapshot.ts';
import { isDebugging } from './recording/debug-log.ts';
import { publicConfig, publicRoute } from './routes-file/public-config.ts';
import { RoutesReader } from './routes-file/reader.ts';
import { type LiveConfig, type Loaded, liveConfig, type Version } from './runtime/live-config.ts';
import type { Foundation } from './runtime/services.ts';
import { takeSnapshot } from './runtime/snapshot.ts';
import { Transaction } from './runtime/transaction.ts';
import { createSigner } from './signing/urls.ts';
import { openStore, storeSecrets } from './store/open.ts';
import { closeLogger, createLogger } from './telemetry/log.ts';
import { Stats } from './telemetry/stats.ts';
import { Tracing } from './telemetry/tracing/tracing.ts';
import { Attachments } from './transport/attachments.ts';
import { withHostDetails } from './transport/host-details.ts';
import { getAsApp, inProcessClient } from './transport/in-process.ts';
import { fromNode, fromWeb } from './transport/incoming.ts';
import { admitNode } from './transport/local-routes.ts';
import { handleNode } from './transport/middleware.ts';
import { isGatewaysUrl } from './transport/ownership.ts';
import { withPublicFields } from './transport/public-call.ts';
import { answerWeb } from './transport/web-mount.ts';
import type { StandIns } from './upstream/stand-ins.ts';

/** How long a shutdown may take, in milliseconds. */
export const DEFAULT_GRACE = 8000;

/** Options that only `postern/test` can set. */
interface TestOptions {
  standIns: StandIns;
  secretsOptional: boolean;
}

/** Loads the routes file and connects to Redis. Throws a ConfigError that lists all that is wrong with the file. */
export async function createGateway(options: GatewayOptions = {}, test?: TestOptions): Promise<Gateway> {
  const { env: source = () => readEnvironment(process.cwd(), process.env) } = options;
  const readEnv = () => withSavedSecrets(typeof source === 'function' ? source() : source);
  const env = readEnv();
  const routes = new RoutesReader(options.config ?? configPath(env), test);
  const loaded = routes.load(env);
  const mocks = test ? undefined : await loadMocks(env);
  const functions = codeSource(options.functions, options.functionsVersion);
  const code = await functions.codeFor(loaded.config);
  const debugs = isDebugging(env);
  const logged = { secrets: new Secrets([...loaded.secrets, ...storeSecrets(env)]) };
  const mask = (text: string) => logged.secrets.mask(text);
  const log = await createLogger(env.LOG_LEVEL, options.logStream, mask);
  if ((env.HTTPS_PROXY || env.https_proxy) && !loaded.config.egressProxy)
    log.warn(
      'HTTPS_PROXY is set, but calls go out directly. To use it, write egressProxy: { url: "${HTTPS_PROXY}" }.',
    );
  if (debugs) log.info('GATEWAY_DEBUG is on, so the log holds data of requests that go wrong.');
  const tracing = new Tracing(log, () => logged.secrets);
  await tracing.start(env);
  const { redis, limits } = loaded.config;
  const store = await openStore({ url: env.REDIS_URL, env, redis, log, loginMemory: limits.logins });
  let gateway: Gateway;
  const foundation: Foundation = {
    store,
    log,
    logged,
    isDebugging: debugs,
    stats: new Stats(),
    processes: options.workers?.count ?? 1,
    invalidator: new Invalidator(store),
    memory: createMemoryPools(),
    workQueue: new WorkQueue(),
    refreshes: new Refreshes(),
    loginCounts: new LoginCounts(),
    openCall: (incoming) => gateway.open(incoming),
    tracing,
    standIns: test?.standIns ?? mocks,
  };
  try {
    gateway = new Gateway(foundation, { ...loaded, code, routes, functions, mocks }, readEnv, options);
    return gateway;
  } catch (error) {
    await store.close();
    await closeLogger(log);
    throw error;
  }
}

/** Loads the mocks that `GATEWAY_MOCK` names. While it is unset, their code is not even imported. */
export async function loadMocks({ GATEWAY_MOCK: names }: Env): Promise<Mocks | undefined> {
  if (!names?.trim()) return undefined;
  const { Mocks } = await import('./mock/mocks.ts');
  return new Mocks(names);
}

type PublicVersion = Omit<Version, 'config'> & { config: PublicConfig };

/** The gateway as its own code sees it. `public/gateway.ts` says what users see, and documents each member. */
export class Gateway implements PublicGateway {
  /** While this is true, the health endpoint answers 503. */
  draining = false;
  readonly #foundation: Foundation;
  readonly #readEnv: () => Env;
  readonly #live: LiveConfig;
  readonly #attachments: Attachments;
  readonly #publicVersions = new WeakMap<Version, PublicVersion>();
  readonly #stopWatching: (() => void)[] = [];
  readonly #signer = createSigner({ settings: () => this.current, get: (url) => getAsApp(() => this, url) });

  constructor(
    foundation: Foundation,
    loaded: Loaded & { routes: RoutesReader; functions: CodeSource; mocks: Mocks | undefined },
    readEnv: () => Env,
    { watch, workers }: GatewayOptions,
  ) {
    this.#foundation = foundation;
    this.#readEnv = readEnv;
    this.#attachments = new Attachments(this);
    const builtIns = builtInEndpoints({
      version: () => this.current,
      health: () => this.#health(),
      snapshot: () => (workers ?? this).snapshot(),
      openRecorded: this.openRecorded,
    });
    const { routes, functions, mocks } = loaded;
    this.#live = liveConfig(foundation, builtIns, loaded, readEnv(), routes, functions);
    if (watch === false) return;
    const reload = () => void this.reload();
    this.#stopWatching = [
      watchChanges(() => routes.changes(), reload),
      watchFiles(() => functions.stamps(), reload),
    ];
    if (mocks) this.#stopWatching.push(watchFiles(() => mocks.stamps(), reload));
  }

  #health(): 'draining' | 'degraded' | 'ok' {
    if (this.draining) return 'draining';
    return this.#foundation.store.state() === 'down' ? 'degraded' : 'ok';
  }

  /** The version that is serving, with its internal config. Users get public copies from `version` and `config`. */
  get current(): Version {
    return this.#live.current;
  }

  get version(): PublicVersion {
    const { current } = this;
    return remembered(this.#publicVersions, current, () => ({ ...current, config: this.config }));
  }

  get config(): PublicConfig {
    return publicConfig(this.current.config);
  }

  get signingKeys(): string[] {
    return this.current.signingKeys;
  }

  get log(): Logger {
    return this.#foundation.log;
  }

  get inFlight(): number {
    return this.#foundation.stats.inFlight;
  }

  readonly handle = (req: IncomingMessage, res: ServerResponse, next?: () => void): void =>
    handleNode(this, req, res, next);

  readonly handles = (url: string | URL = ''): boolean => isGatewaysUrl(this, url);

  readonly attach = (server: Server): Attachment => this.#attachments.add(server);

  readonly fetch = async (
    request: Request,
    hostOrRespond?: HostDetails | ((call: PublicCall) => Promise<Response>),
    name?: string,
  ): Promise<Response> => {
    if (!request?.headers)
      throw new TypeError(
        'gateway.fetch takes a Request; in Hono that is c.req.raw. To call a path, use gateway.client.',
      );
    const incoming = fromWeb(request);
    if (typeof hostOrRespond === 'function') {
      const respond = (call: Call) => hostOrRespond(withPublicFields(call));
      return answerWeb(this.open(incoming), request.signal, respond, name);
    }
    const detailed = hostOrRespond
      ? withHostDetails(incoming, hostOrRespond, this.config.basePath)
      : incoming;
    return answerWeb(this.open(detailed), request.signal);
  };

  readonly client = <Api extends ApiTypes>(visitor?: Visitor, options?: InProcessOptions) =>
    inProcessClient<Api>(() => this, visitor, options);

  readonly sign = this.#signer.sign;
  readonly srcset = this.#signer.srcset;
  readonly imageSrc = this.#signer.imageSrc;
  readonly imageProps = this.#signer.imageProps;

  /**
   * Runs the guards of the local route `name`. Returns the verified call, or undefined if the gateway has
   * already answered the request.
   */
  async admit(name: string, req: IncomingMessage, res: ServerResponse): Promise<PublicCall | undefined> {
    const call = await admitNode(this.open(fromNode(req, res)), name, res);
    return call && withPublicFields(call);
  }

  /** Matches a request to its endpoint. The endpoint runs only when the transaction is asked for its reply. */
  open(incoming: Incoming): Transaction {
    return new Transaction(incoming, this.#foundation, this.current);
  }

  /** Like `open`, but records the request's timeline, for `postern try` and the console. */
  readonly openRecorded = (incoming: Incoming): Transaction =>
    new Transaction(incoming, this.#foundation, this.current, true);

  /** The public form of `open`. Its call also has the flat fields that users read, such as `call.user`. */
  begin(incoming: Incoming): PublicTransaction {
    const transaction = this.open(incoming);
    withPublicFields(transaction.call);
    if (transaction.endpoint.route?.functions) exposePublicRoute(transaction, transaction.endpoint.route);
    // The cast is safe, since the transaction only ever exposes the call that has just been given its public
    // fields.
    return transaction as unknown as PublicTransaction;
  }

  reload(): boolean {
    return this.#live.reload(this.#readEnv) === true;
  }

  async reloadAll(): Promise<boolean> {
    return this.#live.reload(this.#readEnv);
  }

  purge(what: PurgeRequest): Promise<Purged> {
    return purgeOnRequest(what, this.current.config.routes, this.#foundation.store);
  }

  /** Returns this process's statistics. */
  snapshot(): Promise<Snapshot> {
    return takeSnapshot(this.#foundation, this.#live);
  }

  /** Waits for logins that are being refreshed, and exports finished spans. The gateway keeps serving. */
  async flush(): Promise<void> {
    await this.#foundation.refreshes.finish(DEFAULT_GRACE);
    await this.#foundation.tracing.flush();
  }

  /** Closes the gateway. Logins that are being refreshed get `grace` milliseconds to finish. */
  async close({ grace = DEFAULT_GRACE }: { grace?: number } = {}): Promise<void> {
    for (const stop of this.#stopWatching) stop();
    this.#live.close();
    this.#attachments.close();
    for (const upstream of this.current.services.upstreams.values()) upstream.pool.retire();
    await this.#foundation.refreshes.finish(grace);
    await this.#foundation.tracing.close();
    await this.#foundation.store.close();
    await closeLogger(this.log);
  }
}

/** Makes `transaction.endpoint.route` give the public copy of the route, in place of the internal one. */
function exposePublicRoute(transaction: Transaction, route: RouteConfig): void {
  const endpoint = () => Reflect.get(Transaction.prototype, 'endpoint', transaction);
  Object.defineProperty(transaction, 'endpoint', {
    get: () => ({ ...endpoint(), route: publicRoute(route) }),
  });
}
