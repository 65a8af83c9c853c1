import type { Logger } from 'pino';
import type { Config } from '../../core/config.ts';
import type { EndpointSupplier } from '../../core/feature-endpoint.ts';
import type { Parts } from '../../core/parts.ts';
import type { Store } from '../../store/types.ts';
import type { CallServer } from '../../upstream/server-calls.ts';
import type { StandIns } from '../../upstream/stand-ins.ts';
import { createAuthenticator } from './authenticator.ts';
import { authjsSession, SESSION_PATH } from './authjs/session-endpoint.ts';
import type { LoginCounts, LoginEvent } from './login/counts.ts';
import type { Login } from './login/login.ts';
import type { Refreshes } from './login/refreshes.ts';
import { PublicSite } from './login/site.ts';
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
  /** It has no origins if the file has no `publicUrl`, and so no login. */
  site: PublicSite;
  /** One for each entry under `auth` that answers paths of its own. */
  endpointSuppliers: EndpointSupplier[];
}

export interface AuthFoundation {
  store: Store;
  log: Logger;
  refreshes: Refreshes;
  loginCounts: LoginCounts;
  openCall: OpenCall;
  standIns?: StandIns | undefined;
}

export function createAuthServices(
  { store, log, refreshes, loginCounts, openCall, standIns }: AuthFoundation,
  config: Config,
  parts: Parts,
  callServer: CallServer,
): AuthServices {
  const { basePath, publicUrls = [], cors, egressProxy } = config;
  const site = new PublicSite(publicUrls, basePath);

  function login(name: string): Login {
    const own = config.auth[name];
    const services = {
      store: store.logins,
      log: log.child({ auth: name }),
      count: (event: LoginEvent, result: string) => loginCounts.add(event, name, result),
      refreshes,
      site,
      basePath,
      cors,
    };
    if (own?.kind === 'session') {
      const refreshPath = own.refresh === undefined ? undefined : config.routes[own.refresh]?.path;
      const hasMocks = standIns !== undefined;
      const create = () => sessionLogin(name, own, { ...services, hasMocks }, refreshPath, openCall);
      return parts.get('login', [name, own, publicUrls, basePath, cors, refreshPath], create);
    }
    if (own?.kind !== 'oidc') throw new Error(`"${name}" is no login.`);
    const create = () =>
      oidcLogin(name, own, { ...services, limiter: store.limits, once: store.once, callServer });
    return parts.get('login', [name, own, publicUrls, basePath, cors, egressProxy], create);
  }

  function authenticator({ name, provider }: Pick<RouteAuth, 'name' | 'provider'>): Authenticator {
    if (provider.kind === 'oidc' || provider.kind === 'session') return login(name);
    const create = () => createAuthenticator(name, provider, log, callServer);
    return parts.get('authenticator', [name, provider, egressProxy], create);
  }

  function endpointSuppliers(): EndpointSupplier[] {
    const entries = Object.entries(config.auth).map(([name, provider]) => ({ name, provider }));
    const ofKind = (...kinds: string[]) => entries.filter(({ provider }) => kinds.includes(provider.kind));
    const logins = ofKind('oidc', 'session').map(({ name }) => login(name));
    const authjs = ofKind('authjs').map(authenticator);
    if (authjs.length === 0) return logins;
    const answered = [...logins.flatMap(({ endpoints }) => endpoints), ...Object.values(config.routes)];
    return answered.some(({ path }) => path === SESSION_PATH) ? logins : [...logins, authjsSession(authjs)];
  }

  return {
    login,
    authenticator,
    countLogin: (name, result) => loginCounts.add('login', name, result),
    site,
    endpointSuppliers: endpointSuppliers(),
  };
}
