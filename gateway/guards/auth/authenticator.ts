import type { Logger } from 'pino';
import { serverCaller } from '../../upstream/server-calls.ts';
import { apiKeyAuthenticator } from './api-key/authenticator.ts';
import { authjsAuthenticator } from './authjs/authenticator.ts';
import { jwtAuthenticator } from './jwt/authenticator.ts';
import type { LoginConfig } from './login/settings.ts';
import type { AuthConfig } from './providers.ts';
import type { Authenticator } from './types.ts';
import { webhookAuthenticator } from './webhook/authenticator.ts';

/** Logins need the store as well, and are made in `services.ts`. */
export function createAuthenticator(
  name: string,
  config: Exclude<AuthConfig, LoginConfig>,
  log: Logger,
  callServer = serverCaller(),
): Authenticator {
  switch (config.kind) {
    case 'authjs':
      return authjsAuthenticator(name, config);
    case 'jwt':
      return jwtAuthenticator(name, config, log, callServer);
    case 'apiKey':
      return apiKeyAuthenticator(name, config);
    case 'webhook':
      return webhookAuthenticator(name, config);
  }
}
