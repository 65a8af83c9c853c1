import { startBackend } from './backend.ts';
import { startIdentity } from './identity.ts';
import { startModel } from './model.ts';

/** Starts the services that the shop at `shopUrl` calls, and gives the variables that lead to them. */
export async function startShopServices(shopUrl: string) {
  const identity = await startIdentity(shopUrl);
  const backend = await startBackend(identity.roleOf);
  const model = await startModel();
  return {
    backend,
    identity,
    model,
    env: {
      PUBLIC_URL: shopUrl,
      BACKEND_URL: backend.url,
      MODEL_URL: model.url,
      MODEL_API_KEY: model.apiKey,
      OIDC_ISSUER: identity.issuer,
      OIDC_CLIENT_SECRET: identity.clientSecret,
    },
    close: () => Promise.all([identity.close(), backend.close(), model.close()]),
  };
}
