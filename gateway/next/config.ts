import type { NextConfig } from 'next';
import { tracedPatterns } from './tracing.ts';

/** Next matches this key of `outputFileTracingIncludes` with every route, any of which may call the gateway. */
const EVERY_ROUTE = '/*';

type ConfigFunction<Args extends unknown[]> = (...args: Args) => NextConfig | Promise<NextConfig>;

/** Has a standalone or serverless build carry the routes file, and every file that it names. */
export function withPostern<Args extends unknown[]>(
  nextConfig: ConfigFunction<Args>,
): (...args: Args) => Promise<NextConfig>;
export function withPostern(nextConfig: Promise<NextConfig>): Promise<NextConfig>;
export function withPostern(nextConfig?: NextConfig): NextConfig;
export function withPostern(nextConfig: NextConfig | Promise<NextConfig> | ConfigFunction<unknown[]> = {}) {
  if (typeof nextConfig === 'function')
    return async (...args: unknown[]) => withTracedFiles(await nextConfig(...args));
  return nextConfig instanceof Promise ? nextConfig.then(withTracedFiles) : withTracedFiles(nextConfig);
}

function withTracedFiles(nextConfig: NextConfig): NextConfig {
  // The development server traces nothing.
  if (process.env.NODE_ENV === 'development') return nextConfig;
  const includes = nextConfig.outputFileTracingIncludes ?? {};
  const patterns = [...(includes[EVERY_ROUTE] ?? []), ...tracedPatterns(nextConfig)];
  return { ...nextConfig, outputFileTracingIncludes: { ...includes, [EVERY_ROUTE]: patterns } };
}
