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
import { LoginCookie } from './cookie.ts';
import type { Issuer } from './issuer.ts';
import type { LoginRecord } from './record.ts';
import { type SessionServices, Sessions } from './sessions.ts';
import type { LoginConfig } from './settings.ts';

export const PRIVATE_REPLY = { 'cache-control': 'no-store', 'referrer-policy': 'no-referrer' };
const SIGN_IN_FIRST = 'Sign in first.';

export interface LoginServices extends SessionServices {
  publicUrl: string;
  basePath: string;
  cors: CorsConfig | undefined;
}

/** Where a logout sends the browser. It gets the login that has ended, if there was one. */
type AfterLogout = (call: Call, ended: LoginRecord | undefined) => MaybePromise<string>;

export const redirect = (status: number, location: string): Reply => ({
  status,
  headers: { location },
  body: EMPTY,
});

/**
 * One entry under `auth` that users sign in to. It knows who is calling, and answers `/session` and
 * `/logout`. A way to sign in gives it an `Issuer`, and calls `signIn`.
 */
export class Login implements Authenticator, EndpointSupplier, TokenSource {
  readonly credentialHeaders = ['Cookie'];
  readonly endpoints: FeatureEndpoint[] = [];
  readonly sessions: Sessions;
  readonly cookie: LoginCookie;
  readonly #name: string;
  readonly #config: LoginConfig;
  readonly #issuer: Issuer;
  readonly #services: LoginServices;
  readonly #place: CredentialPlace;

  constructor(
    name: string,
    config: LoginConfig,
    issuer: Issuer,
    services: LoginServices,
    afterLogout: AfterLogout,
  ) {
    this.sessions = new Sessions(config.session, issuer, services);
    this.cookie = new LoginCookie(name, services.publicUrl);
    this.#name = name;
    this.#config = config;
    this.#issuer = issuer;
    this.#services = services;
    this.#place = { header: 'cookie', cookie: this.cookie.name };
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
    return this.cookie.owns(name);
  }

  credentialOf(call: Call): CredentialPlace | undefined {
    return this.cookie.idOf(call) ? this.#place : undefined;
  }

  identify(call: Call): MaybePromise<User> {
    return andThen(this.userOf(call), (user) => {
      if (!user) throw unauthenticated(SIGN_IN_FIRST);
      call.verified.tokenSource = this;
      return user;
    });
  }

  replaceToken(call: Call, refused: string, deadline: Deadline): Promise<string | undefined> {
    return this.sessions.replaceToken(this.cookie.idOf(call), refused, deadline);
  }

  pauseReplacing(call: Call): void {
    this.sessions.pauseReplacing(this.cookie.idOf(call));
  }

  /** Nothing for a guest. */
  userOf(call: Call): MaybePromise<User | undefined> {
    return assumedUser(this.#name, call) ?? this.sessions.userOf(this.cookie.idOf(call), call.deadline);
  }

  /** Stores the login under a new id, sets the cookie, and ends the login that the caller had before. */
  async signIn(call: Call, record: LoginRecord): Promise<void> {
    const id = await this.sessions.start(record);
    // The new login stands even if these fail: an old one runs out, and the next sign-in counts again.
    await this.sessions.end(this.cookie.idOf(call)).catch(() => {});
    await this.sessions.endSurplus(id, record).catch(() => {});
    this.cookie.set(call, this.cookie.name, id, this.#config.session.max / 1000);
  }

  #session(call: Call): MaybePromise<Reply> {
    return andThen(this.userOf(call), (user) => {
      // A page asks for every guest's session.
      if (!user) throw new GatewayError('unauthenticated', SIGN_IN_FIRST, { isRoutine: true });
      return jsonReply({ user: user.claims });
    });
  }

  async #logout(call: Call, afterLogout: AfterLogout): Promise<Reply> {
    const { cors, count } = this.#services;
    if (isForeignOrigin(call, cors?.credentials ? cors : undefined))
      throw new GatewayError('forbidden', 'A page of another origin cannot sign the user out.');
    const ended = await this.sessions.end(this.cookie.idOf(call));
    this.cookie.remove(call, this.cookie.name);
    const [location] = await Promise.all([afterLogout(call, ended), ended && this.#issuer.revoke(ended)]);
    if (ended) count('logout', 'user');
    const accepted = preferences(header(call.headers, 'accept'));
    return accepted.has('application/json') && !accepted.has('text/html')
      ? jsonReply({ redirect: location })
      : redirect(303, location);
  }
}
