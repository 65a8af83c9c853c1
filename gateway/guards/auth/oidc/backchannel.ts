import type { Logger } from 'pino';
import type { Deadline } from '../../../core/deadline.ts';
import { digest } from '../../../core/digest.ts';
import { GatewayError } from '../../../core/errors.ts';
import type { OnceStore } from '../../../store/types.ts';
import type { CallServer } from '../../../upstream/server-calls.ts';
import { remoteKeys } from '../jwt/jwks.ts';
import type { KeySource } from '../jwt/keys.ts';
import { type LogoutTarget, MAX_LOGOUT_TOKEN_AGE, readLogoutToken } from './logout-token.ts';
import type { Provider } from './provider.ts';
import type { OidcConfig } from './settings.ts';

/** Accepts each of the provider's logout tokens once, on any node, and gives what it ends. */
export function logoutTokenReceiver(
  { clientId, clockTolerance }: OidcConfig,
  provider: Provider,
  { once, log, callServer }: { once: OnceStore; log: Logger; callServer: CallServer },
): (token: string, deadline: Deadline) => Promise<LogoutTarget> {
  let keys: { address: string; source: KeySource } | undefined;

  return async (token, deadline) => {
    const metadata = await deadline.race(provider.discovery.metadata());
    if (!metadata.jwks_uri)
      throw new GatewayError('invalid_request', 'This provider has no keys to check a logout token with.');
    const address = provider.discovery.forServer(metadata.jwks_uri).href;
    if (keys?.address !== address) keys = { address, source: remoteKeys(address, log, callServer) };
    const expected = { issuer: provider.issuers(metadata), audience: clientId, clockTolerance };
    const target = await readLogoutToken(token, keys.source, expected, deadline);

    // A signature can be respelt without the key, so it is no part of the token's name.
    const name = digest(provider.realm + token.slice(0, token.lastIndexOf('.')));
    if (await once.claim(name, MAX_LOGOUT_TOKEN_AGE + 2 * clockTolerance)) return target;
    throw new GatewayError('invalid_request', 'This logout token has been used.');
  };
}
