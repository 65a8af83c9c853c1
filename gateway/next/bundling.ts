import { randomUUID } from 'node:crypto';
import { relative, sep } from 'node:path';
import type { NextConfig } from 'next';

/** What `server/bundled-functions.ts` imports. */
const ALIAS = '#bundled-functions';

/** Has either of Next's bundlers build the functions file into the gateway, as one more of the app's modules. */
export function withFunctions(nextConfig: NextConfig, file: string): NextConfig {
  const { env, turbopack, webpack } = nextConfig;
  // Turbopack takes no whole path.
  const fromApp = `./${relative(process.cwd(), file).replaceAll(sep, '/')}`;
  return {
    ...nextConfig,
    // New for each build, since any loader, plugin or variable may change what the functions compile to.
    env: { ...env, POSTERN_FUNCTIONS_VERSION: randomUUID() },
    turbopack: { ...turbopack, resolveAlias: { ...turbopack?.resolveAlias, [ALIAS]: fromApp } },
    webpack(config, context) {
      config.resolve.alias = { ...config.resolve.alias, [ALIAS]: file };
      return webpack ? webpack(config, context) : config;
    },
  };
}
