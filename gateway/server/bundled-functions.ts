import type { GatewayOptions } from '../public/gateway.ts';

/** The functions that `withPostern` had Next bundle with this copy of the module. Nothing outside such a build. */
export async function bundledFunctions(): Promise<Pick<GatewayOptions, 'functions' | 'functionsVersion'>> {
  // Next writes the value into the bundle, so the variable must be spelt out.
  const functionsVersion = process.env.POSTERN_FUNCTIONS_VERSION;
  if (functionsVersion === undefined) return {};
  // Not a static import, since the functions may themselves import `postern/next` or `postern/sign`.
  const functions = await import('#bundled-functions');
  return Object.keys(functions).length > 0 ? { functions, functionsVersion } : {};
}
