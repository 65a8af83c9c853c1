import { formatDiagnostic } from '../config/diagnostics.ts';
import { type Env, MIN_KEY_BYTES, signingKeys } from '../config/environment.ts';
import type { Config } from '../core/config.ts';
import { messageOf } from '../core/errors.ts';
import { Secrets } from '../core/secrets.ts';
import { type LoadedConfig, loadConfig } from '../routes-file/load.ts';
import { storeSecrets } from '../store/open.ts';
import type { LoadReport } from '../telemetry/snapshot.ts';
import { type BuiltIns, compileRouter, type Router } from './router.ts';
import { createServices, type Foundation, type Services } from './services.ts';

/** One version of the routes file and all that was made from it. A request stays on the one it began with. */
export interface Version {
  config: Config;
  signingKeys: string[];
  adminToken: string | undefined;
  secrets: Secrets;
  services: Services;
  router: Router;
}

/** Holds the version that is serving, and replaces it only with one that is complete. */
export class LiveConfig {
  current: Version;
  lastLoad: LoadReport;
  readonly #foundation: Foundation;
  readonly #builtIns: BuiltIns;

  constructor(foundation: Foundation, builtIns: BuiltIns, loaded: LoadedConfig, env: Env) {
    this.#foundation = foundation;
    this.#builtIns = builtIns;
    this.current = this.#prepare(loaded, env, undefined);
    this.current.services.takeOver();
    foundation.logged.secrets = this.current.secrets;
    this.lastLoad = this.#announce(loaded);
  }

  /** Says whether the file was taken up. If not, the old version goes on serving. */
  reload(readEnv: () => Env): boolean {
    const { log, stats } = this.#foundation;
    const old = this.current;
    try {
      const env = readEnv();
      const loaded = loadConfig(old.config.file, { env });
      const next = this.#prepare(loaded, env, old.services);
      this.current = next;
      // Requests that are still under way may log the old ones.
      this.#foundation.logged.secrets = new Secrets([
        ...new Set([...old.secrets.values, ...next.secrets.values]),
      ]);
      next.services.takeOver();
      stats.keepOnly(next.config.routes, next.config.upstreams);
      stats.reloads.ok++;
      this.lastLoad = this.#announce(loaded);
      log.info({ routes: Object.keys(next.config.routes).length }, 'routes file reloaded');
      if (JSON.stringify(next.config.redis) !== JSON.stringify(old.config.redis)) {
        log.warn('The "redis" section of the routes file takes effect at the next start.');
      }
    } catch (cause) {
      const error = old.secrets.mask(messageOf(cause));
      stats.reloads.failed++;
      this.lastLoad = { at: Date.now(), ok: false, error, warnings: [] };
      log.error(`The routes file was not reloaded, and the previous one is still serving.\n${error}`);
    }
    return this.lastLoad.ok;
  }

  #prepare({ config, secrets }: LoadedConfig, env: Env, previous: Services | undefined): Version {
    const keys = signingKeys(env);
    const adminToken = env.GATEWAY_ADMIN_TOKEN?.trim() || undefined;
    const known = new Secrets([
      ...secrets,
      ...keys,
      ...(adminToken ? [adminToken] : []),
      ...storeSecrets(env),
    ]);
    const services = createServices(this.#foundation, config, keys, known, previous?.parts);
    const router = compileRouter(config, services, this.#builtIns);
    return { config, signingKeys: keys, adminToken, secrets: known, services, router };
  }

  #announce(loaded: LoadedConfig): LoadReport {
    const warnings = loaded.warnings.slice(0, 50).map((warning) => formatDiagnostic(warning));
    if ((this.current.adminToken?.length ?? MIN_KEY_BYTES) < MIN_KEY_BYTES) {
      warnings.push('GATEWAY_ADMIN_TOKEN is short enough to guess. Run `postern keygen` to make another.');
    }
    for (const warning of warnings) this.#foundation.log.warn(warning);
    return { at: Date.now(), ok: true, warnings };
  }
}
