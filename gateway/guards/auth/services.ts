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
import { sessionLogin } from './session/login.ts';
import type { OpenCall } from './session/refresh-route.ts';
import type { RouteAuth } from './settings.ts';
import type { Authenticator } from './types.ts';

export interface AuthServices {
  authenticator(auth: RouteAuth): Authenticator;
  /** The login of an `oidc` or `session` entry. */
  login(name: string): Login;
  countLogin(name: string, result: string): void;
  /** Empty if the file has none, and so no login. */
  publicUrl: string;
  /** One for each entry under `auth` that answers paths of its own. */
  endpointSuppliers: EndpointSupplier[];
}

export interface AuthFoundation {
  store: Store;
  log: Logger;
  refreshes: Refreshes;
  loginCounts: LoginCounts;
  openCall: OpenCall;
}

export function createAuthServices(
  { store, log, refreshes, loginCounts, openCall }: AuthFoundation,
  config: Config,
  parts: Parts,
  callServer: CallServer,
): AuthServices {
  const { basePath, publicUrl = '', cors, egressProxy } = config;

  function login(name: string): Login {
    const own = config.auth[name];
    const services = {
      store: store.logins,
      log: log.child({ auth: name }),
      count: (event: LoginEvent, result: string) => loginCounts.add(event, name, result),
      refreshes,
      publicUrl,
      basePath,
      cors,
    };
    if (own?.kind === 'session') {
      const refreshPath = own.refresh === undefined ? undefined : config.routes[own.refresh]?.path;
      const create = () => sessionLogin(name, own, services, refreshPath, openCall);
      return parts.get('login', [name, own, publicUrl, basePath, cors, refreshPath], create);
    }
    if (own?.kind !== 'oidc') throw new Error(`"${name}" is no login.`);
    const create = () => oidcLogin(name, own, services, callServer);
    return parts.get('login', [name, own, publicUrl, basePath, cors, egressProxy], create);
  }

  return {
    login,
    countLogin: (name, result) => loginCounts.add('login', name, result),
    publicUrl,
    endpointSuppliers: Object.entries(config.auth).flatMap(([name, own]) =>
      own.kind === 'oidc' || own.kind === 'session' ? login(name) : [],
    ),

    authenticator({ name, provider }) {
      if (provider.kind === 'oidc' || provider.kind === 'session') return login(name);
      const create = () => createAuthenticator(name, provider, log, callServer);
      return parts.get('authenticator', [name, provider, egressProxy], create);
    },
  };
}
