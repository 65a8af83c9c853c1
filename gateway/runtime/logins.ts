import type { HeaderMap, Responder } from '../core/call.ts';
import type { Config } from '../core/config.ts';
import type { Login, LoginEndpoint } from '../guards/auth/oidc/login.ts';
import { corsGuard, isPreflight, preflightReply } from '../guards/cors/guard.ts';
import type { CorsConfig } from '../guards/cors/settings.ts';
import { cookiesWithout } from '../http/cookies.ts';
import { without } from '../http/headers.ts';
import { type Endpoint, methodNotAllowed } from './endpoint.ts';
import type { Services } from './services.ts';

/** The logins of one version of the routes file, as the router needs them. */
export class Logins {
  readonly #endpoints = new Map<string, Endpoint>();
  readonly #all: Login[] = [];

  constructor({ auth, cors }: Config, services: Services) {
    for (const [name, config] of Object.entries(auth)) {
      if (config.kind !== 'oidc') continue;
      const login = services.login(name, config);
      this.#all.push(login);
      for (const [action, endpoint] of Object.entries(login.endpoints))
        this.#endpoints.set(`${config.path}/${action}`, { name: '(login)', run: guarded(endpoint, cors) });
    }
  }

  endpointAt(path: string): Endpoint | undefined {
    return this.#all.length > 0 ? this.#endpoints.get(path.replace(/\/$/, '')) : undefined;
  }

  /** Their cookies reach no upstream, whichever route is called. */
  withoutCookies(headers: HeaderMap): HeaderMap {
    if (this.#all.length === 0 || !headers.cookie?.includes('postern-')) return headers;
    const others = without(headers, (name) => name === 'cookie');
    const cookie = cookiesWithout(headers, (name) => this.#all.some(({ cookies }) => cookies.owns(name)));
    if (cookie) others.cookie = cookie;
    return others;
  }
}

function guarded({ methods, run }: LoginEndpoint, cors: CorsConfig | undefined): Responder {
  const grant = cors && corsGuard(cors);
  return (call) => {
    if (cors && isPreflight(call.method, call.headers)) return preflightReply(call, cors, methods);
    grant?.(call);
    if (!methods.includes(call.method)) throw methodNotAllowed(methods);
    Object.assign(call.replyHeaders, { 'cache-control': 'no-store', 'referrer-policy': 'no-referrer' });
    return run(call);
  };
}
