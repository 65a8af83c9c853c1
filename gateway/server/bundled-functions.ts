import type { GatewayOptions } from '../public/gateway.ts';

/** The functions that `withPostern` made Next bundle with this module. Empty outside such a build. */
export async function bundledFunctions(): Promise<Pick<GatewayOptions, 'functions' | 'functionsVersion'>> {
  // Next replaces this expression at build time, so the variable's name must be written out.
  const functionsVersion = process.env.POSTERN_FUNCTIONS_VERSION;
  if (functionsVersion === undefined) return {};
  // Not a static import, since the functions may themselves import `postern/next` or `postern/sign`.
  const functions = await import('#bundled-functions');
  return Object.keys(functions).length > 0 ? { functions, functionsVersion } : {};
}
