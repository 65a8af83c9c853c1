import { randomUUID } from 'node:crypto';
import { relative, sep } from 'node:path';
import type { NextConfig } from 'next';

/** The import specifier under which `server/bundled-functions.ts` loads the app's functions. */
const ALIAS = '#bundled-functions';

/** Configures Turbopack and webpack to bundle the functions file like any other module of the app. */
export function withFunctions(nextConfig: NextConfig, file: string): NextConfig {
  const { env, turbopack, webpack } = nextConfig;
  // Turbopack does not accept an absolute path as an alias.
  const fromApp = `./${relative(process.cwd(), file).replaceAll(sep, '/')}`;
  return {
    ...nextConfig,
    // Each build gets a new version, since any loader, plugin or variable may change the compiled functions.
    env: { ...env, POSTERN_FUNCTIONS_VERSION: randomUUID() },
    turbopack: { ...turbopack, resolveAlias: { ...turbopack?.resolveAlias, [ALIAS]: fromApp } },
    webpack(config, context) {
      config.resolve.alias = { ...config.resolve.alias, [ALIAS]: file };
      return webpack ? webpack(config, context) : config;
    },
  };
}
