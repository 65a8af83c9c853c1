import { startBackend } from './backend.ts';
import { startIdentity } from './identity.ts';

/** Starts what the shop at `shopUrl` stands on, and gives the variables that lead to it. */
export async function startShopServices(shopUrl: string) {
  const identity = await startIdentity(shopUrl);
  const backend = await startBackend(identity.knows);
  return {
    backend,
    env: {
      PUBLIC_URL: shopUrl,
      BACKEND_URL: backend.url,
      OIDC_ISSUER: identity.issuer,
      OIDC_CLIENT_SECRET: identity.clientSecret,
    },
    close: () => Promise.all([identity.close(), backend.close()]),
  };
}
