import type { Logger } from 'pino';
import { ServerCalls } from '../../upstream/server-calls.ts';
import { apiKeyAuthenticator } from './api-key/authenticator.ts';
import { jwtAuthenticator } from './jwt/authenticator.ts';
import type { AuthConfig } from './providers.ts';
import type { Authenticator } from './types.ts';
import { webhookAuthenticator } from './webhook/authenticator.ts';

export function createAuthenticator(
  name: string,
  config: AuthConfig,
  log: Logger,
  servers = new ServerCalls(),
): Authenticator {
  switch (config.kind) {
    case 'jwt':
      return jwtAuthenticator(name, config, log, servers);
    case 'apiKey':
      return apiKeyAuthenticator(name, config);
    case 'webhook':
      return webhookAuthenticator(name, config);
  }
}
