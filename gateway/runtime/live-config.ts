import { formatDiagnostic } from '../config/diagnostics.ts';
import { type Env, MIN_KEY_BYTES, signingKeys } from '../config/environment.ts';
import type { Config } from '../core/config.ts';
import { messageOf } from '../core/errors.ts';
import { Secrets } from '../core/secrets.ts';
import type { LoadReport } from '../public/snapshot.ts';
import { type LoadedConfig, loadConfig } from '../routes-file/load.ts';
import { storeSecrets } from '../store/open.ts';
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

export type LiveConfig = ReturnType<typeof liveConfig>;

/** Holds the version that is serving, and replaces it only with one that is complete. */
export function liveConfig(foundation: Foundation, builtIns: BuiltIns, first: LoadedConfig, env: Env) {
  const { log, stats, logged } = foundation;

  function takeUp({ config, secrets: inFile, warnings: found }: LoadedConfig, env: Env, old?: Version) {
    const keys = signingKeys(env);
    const adminToken = env.GATEWAY_ADMIN_TOKEN?.trim() || undefined;
    const secrets = new Secrets([inFile, keys, adminToken ?? [], storeSecrets(env)].flat());
    const services = createServices(foundation, config, keys, secrets, old?.services.parts);
    const router = compileRouter(config, services, builtIns);

    // Nothing fails from here on. Requests that are still under way may log the old secrets.
    logged.secrets = old ? new Secrets([...old.secrets.values, ...secrets.values]) : secrets;
    services.takeOver();
    const warnings = found.slice(0, 50).map(formatDiagnostic);
    if (adminToken && adminToken.length < MIN_KEY_BYTES)
      warnings.push('GATEWAY_ADMIN_TOKEN is short enough to guess. Run `postern keygen` to make another.');
    for (const warning of warnings) log.warn(warning);
    const lastLoad: LoadReport = { at: Date.now(), ok: true, warnings };
    return { current: { config, signingKeys: keys, adminToken, secrets, services, router }, lastLoad };
  }

  /** Says whether the file was taken up. If not, the old version goes on serving. */
  function reload(readEnv: () => Env): boolean {
    const old = live.current;
    try {
      const env = readEnv();
      Object.assign(live, takeUp(loadConfig(old.config.file, { env }), env, old));
      const { routes, upstreams, redis } = live.current.config;
      stats.keepOnly(routes, upstreams);
      stats.reloads.ok++;
      log.info({ routes: Object.keys(routes).length }, 'routes file reloaded');
      if (JSON.stringify(redis) !== JSON.stringify(old.config.redis))
        log.warn('The "redis" section of the routes file takes effect at the next start.');
    } catch (cause) {
      const error = old.secrets.mask(messageOf(cause));
      stats.reloads.failed++;
      live.lastLoad = { at: Date.now(), ok: false, error, warnings: [] };
      log.error(`The routes file was not reloaded, and the previous one is still serving.\n${error}`);
    }
    return live.lastLoad.ok;
  }

  const live = { ...takeUp(first, env), reload };
  return live;
}
