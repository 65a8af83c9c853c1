import { EMPTY } from '../../../core/body.ts';
import type {
  Call,
  CredentialPlace,
  MaybePromise,
  Reply,
  Responder,
  TokenSource,
  User,
} from '../../../core/call.ts';
import type { Deadline } from '../../../core/deadline.ts';
import { GatewayError } from '../../../core/errors.ts';
import type { EndpointSupplier, FeatureEndpoint } from '../../../core/feature-endpoint.ts';
import { jsonReply } from '../../../core/json.ts';
import { andThen } from '../../../core/sequence.ts';
import { header, preferences } from '../../../http/headers.ts';
import { isForeignOrigin } from '../../cors/origin.ts';
import type { CorsConfig } from '../../cors/settings.ts';
import { assumedUser } from '../assumed-user.ts';
import { unauthenticated } from '../credentials.ts';
import type { Authenticator } from '../types.ts';
import { LoginCookies } from './cookie.ts';
import type { Issuer } from './issuer.ts';
import type { LoginRecord } from './record.ts';
import { type SessionServices, Sessions } from './sessions.ts';
import type { LoginConfig } from './settings.ts';
import type { PublicSite } from './site.ts';

export const PRIVATE_REPLY = { 'cache-control': 'no-store', 'referrer-policy': 'no-referrer' };
const SIGN_IN_FIRST = 'Sign in first.';

export interface LoginServices extends SessionServices {
  site: PublicSite;
  basePath: string;
  cors: CorsConfig | undefined;
}

/** Where a logout sends the browser. It gets the ID token of the login that has ended, if that had one. */
type AfterLogout = (call: Call, idToken: string | undefined) => MaybePromise<string>;

export const redirect = (status: number, location: string): Reply => ({
  status,
  headers: { location },
  body: EMPTY,
});

/** Whether a script made this request, and has no use for a redirect or a page. */
export function wantsOnlyJson(call: Call): boolean {
  const accepted = preferences(header(call.headers, 'accept'));
  return accepted.has('application/json') && !accepted.has('text/html');
}

/**
 * One entry under `auth` that users sign in to. It knows who is calling, and answers `/session` and
 * `/logout`. The `oidc` and `session` kinds each give it an `Issuer`, and call `signIn`.
 */
export class Login implements Authenticator, EndpointSupplier, TokenSource {
  readonly credentialHeaders = ['Cookie'];
  readonly endpoints: FeatureEndpoint[] = [];
  readonly sessions: Sessions;
  readonly cookies: LoginCookies;
  readonly #name: string;
  readonly #config: LoginConfig;
  readonly #issuer: Issuer;
  readonly #services: LoginServices;

  constructor(
    name: string,
    config: LoginConfig,
    issuer: Issuer,
    services: LoginServices,
    afterLogout: AfterLogout,
  ) {
    this.sessions = new Sessions(config.session, issuer, services);
    this.cookies = new LoginCookies(name, services.site);
    this.#name = name;
    this.#config = config;
    this.#issuer = issuer;
    this.#services = services;
    this.answer('session', ['GET', 'HEAD'], (call) => this.#session(call));
    this.answer('logout', ['POST'], (call) => this.#logout(call, afterLogout));
  }

  /** Adds a path below the entry's own. */
  answer(action: string, methods: string[], respond: Responder): void {
    this.endpoints.push({
      name: '(login)',
      path: `${this.#config.path}/${action}`,
      methods,
      cors: this.#services.cors,
      respond(call) {
        Object.assign(call.forReply.headers, PRIVATE_REPLY);
        return respond(call);
      },
    });
  }

  ownsCookie(name: string): boolean {
    return this.cookies.owns(name);
  }

  credentialOf(call: Call): CredentialPlace | undefined {
    const cookie = this.cookies.of(call);
    return cookie.idOf(call) ? cookie.place : undefined;
  }

  identify(call: Call): MaybePromise<User> {
    return andThen(this.userOf(call), (user) => {
      if (!user) throw unauthenticated(SIGN_IN_FIRST);
      call.verified.tokenSource = this;
      return user;
    });
  }

  replaceToken(call: Call, refused: string, deadline: Deadline): Promise<string | undefined> {
    return this.sessions.replaceToken(this.#idOf(call), refused, deadline);
  }

  pauseReplacing(call: Call): void {
    this.sessions.pauseReplacing(this.#idOf(call));
  }

  /** The caller's user, or nothing for a guest. */
  userOf(call: Call): MaybePromise<User | undefined> {
    return assumedUser(this.#name, call) ?? this.sessions.userOf(this.#idOf(call), call.deadline);
  }

  /** Whether the caller has a login. Unlike `userOf`, it never refreshes a token. */
  async isSignedIn(call: Call): Promise<boolean> {
    return (await this.sessions.recordOf(this.#idOf(call))) !== undefined;
  }

  /** Stores the login under a new id, sets the cookie, and ends the login that the caller had before. */
  async signIn(call: Call, record: LoginRecord): Promise<void> {
    const cookie = this.cookies.of(call);
    const oldId = cookie.idOf(call);
    const old = await this.sessions.recordOf(oldId);
    const id = await this.sessions.start(old ? await this.#issuer.replace(old, record) : record);
    // The new login stands even if these fail: an old one runs out, and the next sign-in counts again.
    await this.sessions.end(oldId).catch(() => {});
    await this.sessions.endSurplus(id, record).catch(() => {});
    cookie.set(call, cookie.name, id, this.#config.session.max / 1000);
  }

  #idOf(call: Call): string {
    return this.cookies.of(call).idOf(call);
  }

  #session(call: Call): MaybePromise<Reply> {
    return andThen(this.userOf(call), (user) => {
      // This 401 is routine, since a page asks for every guest's session.
      if (!user) throw new GatewayError('unauthenticated', SIGN_IN_FIRST, { isRoutine: true });
      const needsLogin = !this.#issuer.endsWithToken && user.accessToken === undefined;
      return jsonReply({ user: user.claims, ...(needsLogin && { needsLogin }) });
    });
  }

  async #logout(call: Call, afterLogout: AfterLogout): Promise<Reply> {
    const { cors, count } = this.#services;
    if (isForeignOrigin(call, cors?.credentials ? cors : undefined))
      throw new GatewayError('forbidden', 'A page of another origin cannot sign the user out.');
    const cookie = this.cookies.of(call);
    const { ended, idToken } = await this.sessions.logOut(cookie.idOf(call));
    cookie.remove(call, cookie.name);
    const [location] = await Promise.all([afterLogout(call, idToken), ended && this.#issuer.revoke(ended)]);
    if (ended) count('logout', 'user');
    return wantsOnlyJson(call) ? jsonReply({ redirect: location }) : redirect(303, location);
  }
}
