import type { Logger } from 'pino';
import type { AuthConfig } from '../../config/types.ts';
import { apiKeyAuthenticator } from './api-key.ts';
import { jwtAuthenticator } from './jwt.ts';
import type { Authenticator } from './types.ts';
import { webhookAuthenticator } from './webhook.ts';

export type { Authenticator };

export function createAuthenticator(name: string, config: AuthConfig, log: Logger): Authenticator {
  switch (config.kind) {
    case 'jwt':
      return jwtAuthenticator(name, config, log);
    case 'apiKey':
      return apiKeyAuthenticator(name, config);
    case 'webhook':
      return webhookAuthenticator(name, config);
  }
}
