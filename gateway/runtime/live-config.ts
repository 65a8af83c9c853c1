import { formatDiagnostic } from '../config/diagnostics.ts';
import { type Env, MIN_KEY_BYTES, signingKeys } from '../config/environment.ts';
import type { MaybePromise } from '../core/call.ts';
import type { Config } from '../core/config.ts';
import { messageOf } from '../core/errors.ts';
import { Secrets } from '../core/secrets.ts';
import { andThen } from '../core/sequence.ts';
import { type Code, requireFunctions } from '../functions/code.ts';
import type { CodeSource } from '../functions/source.ts';
import type { LoadReport } from '../public/snapshot.ts';
import type { LoadedConfig } from '../routes-file/load.ts';
import type { RoutesReader } from '../routes-file/reader.ts';
import { storeSecrets } from '../store/open.ts';
import { mockedNames } from '../upstream/stand-ins.ts';
import { type BuiltIns, compileRouter, type Router } from './router.ts';
import { createServices, type Foundation, type Services } from './services.ts';

/**
 * One version of the routes file, and all that was built from it. A request keeps the version that it began
 * with.
 */
export interface Version {
  config: Config;
  signingKeys: string[];
  adminToken: string | undefined;
  secrets: Secrets;
  services: Services;
  router: Router;
}

/** A routes file, and the functions that go with it. */
export interface Loaded extends LoadedConfig {
  code: Code | undefined;
}

export type LiveConfig = ReturnType<typeof liveConfig>;

/**
 * Holds the version that is serving. A reload replaces it only once the new version has been built without
 * error.
 */
export function liveConfig(
  foundation: Foundation,
  builtIns: BuiltIns,
  first: Loaded,
  env: Env,
  reader: RoutesReader,
  source: CodeSource,
) {
  const { log, stats, logged } = foundation;
  /** The reload that is waiting for its functions to load. */
  let runningReload: Promise<boolean> | undefined;
  /** The reload that starts when `runningReload` ends. All callers who ask for a reload until then share it. */
  let queuedReload: Promise<boolean> | undefined;
  let isClosed = false;

  function applyVersion(loaded: Loaded, env: Env, old?: Version) {
    const { config, secrets: fileSecrets, warnings: fileWarnings, code } = loaded;
    requireFunctions(config, code);
    const keys = signingKeys(env);
    const adminToken = env.GATEWAY_ADMIN_TOKEN?.trim() || undefined;
    const secrets = new Secrets([fileSecrets, keys, adminToken ?? [], storeSecrets(env)].flat());
    const services = createServices(foundation, loaded, keys, secrets, old?.services.parts);
    const router = compileRouter(config, services, builtIns);

    // Nothing below can fail. The log still masks the old secrets, since running requests may use them.
    logged.secrets = old ? new Secrets([...old.secrets.values, ...secrets.values]) : secrets;
    services.activate();
    const warnings = fileWarnings.slice(0, 50).map(formatDiagnostic);
    if (adminToken && adminToken.length < MIN_KEY_BYTES)
      warnings.push('GATEWAY_ADMIN_TOKEN is short enough to guess. Run `postern keygen` to make another.');
    for (const name of mockedNames(services.upstreams.values()))
      warnings.push(
        `The upstream "${name}" is mocked (GATEWAY_MOCK): it answers from its OpenAPI description.`,
      );
    for (const warning of warnings) log.warn(warning);
    const lastLoad: LoadReport = { at: Date.now(), ok: true, warnings };
    return { current: { config, signingKeys: keys, adminToken, secrets, services, router }, lastLoad };
  }

  function replace(loaded: Loaded, env: Env): boolean {
    // After `close`, a new version would start health probes that nothing would stop.
    if (isClosed) return false;
    const old = live.current;
    Object.assign(live, applyVersion(loaded, env, old));
    const { routes, upstreams, redis } = live.current.config;
    stats.keepOnly(routes, upstreams);
    stats.reloads.ok++;
    log.info({ routes: Object.keys(routes).length }, 'routes file reloaded');
    if (JSON.stringify(redis) !== JSON.stringify(old.config.redis))
      log.warn('The "redis" section of the routes file takes effect at the next start.');
    return true;
  }

  function keepServing(cause: unknown): boolean {
    if (isClosed) return false;
    const error = live.current.secrets.mask(messageOf(cause));
    stats.reloads.failed++;
    live.lastLoad = { at: Date.now(), ok: false, error, warnings: [] };
    log.error(`The routes file was not reloaded, and the previous one is still serving.\n${error}`);
    return false;
  }

  /**
   * Reads the files again, and returns whether they were applied. If not, the old version keeps serving. The
   * result is a promise only when functions must be loaded, and that promise never rejects.
   */
  function reload(readEnv: () => Env): MaybePromise<boolean> {
    if (runningReload) {
      // Reloads run one at a time, or a slow one could overwrite the result of a later one.
      queuedReload ??= runningReload.then(() => {
        queuedReload = undefined;
        return reload(readEnv);
      });
      return queuedReload;
    }
    try {
      const env = readEnv();
      const loaded = reader.load(env);
      const applied = andThen(source.codeFor(loaded.config), (code) => replace({ ...loaded, code }, env));
      if (!(applied instanceof Promise)) return applied;
      runningReload = applied.catch(keepServing).finally(() => {
        runningReload = undefined;
      });
      return runningReload;
    } catch (cause) {
      return keepServing(cause);
    }
  }

  function close(): void {
    isClosed = true;
  }

  const live = { ...applyVersion(first, env), reload, close };
  return live;
}
