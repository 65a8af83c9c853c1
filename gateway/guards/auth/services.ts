import type { Logger } from 'pino';
import type { Config } from '../../core/config.ts';
import type { EndpointSupplier } from '../../core/feature-endpoint.ts';
import type { Parts } from '../../core/parts.ts';
import type { Store } from '../../store/types.ts';
import type { CallServer } from '../../upstream/server-calls.ts';
import { createAuthenticator } from './authenticator.ts';
import type { LoginCounts, LoginEvent } from './login/counts.ts';
import type { Login } from './login/login.ts';
import type { Refreshes } from './login/refreshes.ts';
import { oidcLogin } from './oidc/login.ts';
import type { OidcConfig } from './oidc/settings.ts';
import type { RouteAuth } from './settings.ts';
import type { Authenticator } from './types.ts';

export interface AuthServices {
  authenticator(auth: RouteAuth): Authenticator;
  /** One for each entry under `auth` that answers paths of its own. */
  endpointSuppliers: EndpointSupplier[];
}

export interface AuthFoundation {
  store: Store;
  log: Logger;
  refreshes: Refreshes;
  loginCounts: LoginCounts;
}

export function createAuthServices(
  { store, log, refreshes, loginCounts }: AuthFoundation,
  config: Config,
  parts: Parts,
  callServer: CallServer,
): AuthServices {
  const { basePath, publicUrl = '', cors, egressProxy } = config;

  function login(name: string, own: OidcConfig): Login {
    const services = {
      store: store.logins,
      log: log.child({ auth: name }),
      count: (event: LoginEvent, result: string) => loginCounts.add(event, name, result),
      refreshes,
      publicUrl,
      basePath,
      cors,
    };
    const create = () => oidcLogin(name, own, services, callServer);
    return parts.get('login', [name, own, publicUrl, basePath, cors, egressProxy], create);
  }

  return {
    endpointSuppliers: Object.entries(config.auth).flatMap(([name, own]) =>
      own.kind === 'oidc' ? login(name, own) : [],
    ),

    authenticator({ name, provider }) {
      if (provider.kind === 'oidc') return login(name, provider);
      const create = () => createAuthenticator(name, provider, log, callServer);
      return parts.get('authenticator', [name, provider, egressProxy], create);
    },
  };
}
