import type { NextConfig } from 'next';
import { configPath, readEnvironment } from '../config/environment.ts';
import { messageOf } from '../core/errors.ts';
import { neededPaths } from '../routes-file/load.ts';
import { withFunctions } from './bundling.ts';
import { warn, withTraced } from './tracing.ts';

type ConfigFunction<Args extends unknown[]> = (...args: Args) => NextConfig | Promise<NextConfig>;

/**
 * Wraps a Next config, so that Next bundles the functions, and so that a standalone or serverless build
 * includes every file that the routes file needs.
 */
export function withPostern<Args extends unknown[]>(
  nextConfig: ConfigFunction<Args>,
): (...args: Args) => Promise<NextConfig>;
export function withPostern(nextConfig: Promise<NextConfig>): Promise<NextConfig>;
export function withPostern(nextConfig?: NextConfig): NextConfig;
export function withPostern(nextConfig: NextConfig | Promise<NextConfig> | ConfigFunction<unknown[]> = {}) {
  if (typeof nextConfig === 'function')
    return async (...args: unknown[]) => forBuild(await nextConfig(...args));
  return nextConfig instanceof Promise ? nextConfig.then(forBuild) : forBuild(nextConfig);
}

function forBuild(nextConfig: NextConfig): NextConfig {
  // `next dev` needs neither tracing nor bundling. The gateway loads the functions itself there, to see each edit.
  if (process.env.NODE_ENV === 'development') return nextConfig;
  const env = readEnvironment(process.cwd(), process.env, 'production');
  const { paths, functionsFile, error } = neededPaths(configPath(env), env);
  // This is only a warning, since a certificate or the routes file itself may exist only on the server.
  if (error) warn(`The build may lack files, since the routes file does not load here.\n${messageOf(error)}`);
  const traced = withTraced(nextConfig, paths);
  return functionsFile ? withFunctions(traced, functionsFile) : traced;
}
