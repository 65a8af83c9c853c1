import { discard } from '../core/body.ts';
import { GatewayError } from '../core/errors.ts';
import { jsonObjectIn } from '../core/parse-json.ts';
import { Refetcher } from '../core/refetcher.ts';
import { Secrets } from '../core/secrets.ts';
import { isOAuthErrorCode } from '../http/credentials.ts';
import { withHeaders } from '../http/headers.ts';
import { encode } from '../routing/url.ts';
import type { Interceptor } from './attempt.ts';
import { isRepeatable } from './repeatable.ts';
import type { CallServer } from './server-calls.ts';
import type { OAuthConfig } from './settings.ts';

const TIMEOUT = 10_000;
const ASSUMED_LIFETIME = 300_000;
const PAUSE_AFTER_FAILURE = 1000;
const PAUSE_BETWEEN_REFUSALS = 5000;

interface Token {
  value: string;
  renewAt: number;
  expiresAt: number;
  /** Whether the upstream has ever accepted this token. */
  hasWorked: boolean;
}

/** One client-credentials token for all of a node's calls to an upstream. */
export class ServiceToken {
  readonly #who: string;
  readonly #config: OAuthConfig;
  readonly #callServer: CallServer;
  #token: Token | undefined;
  /**
   * Fetches tokens. There is no pause after a success, since the token's lifetime says when the next is due.
   */
  readonly #fetcher = new Refetcher(() => this.#fetch(), {
    afterSuccess: 0,
    afterFailure: () => PAUSE_AFTER_FAILURE,
  });
  /** When a token was last dropped because of a 401. */
  #replacedAt = 0;

  constructor(upstream: string, config: OAuthConfig, callServer: CallServer) {
    this.#who = `The token endpoint of the upstream "${upstream}"`;
    this.#config = config;
    this.#callServer = callServer;
  }

  readonly interceptor: Interceptor = (next) => async (attempt) => {
    const { request, deadline } = attempt;
    const sendWith = async (token: Token) => {
      const authorization = `Bearer ${token.value}`;
      attempt.request = { ...request, headers: withHeaders(request.headers, { authorization }) };
      const reply = await next(attempt);
      if (reply.status !== 401 && reply.status < 500) token.hasWorked = true;
      return { ...reply, headers: NO_SECRETS.keepOutOf(reply.headers, token.value) };
    };

    const token = this.#current() ?? (await deadline.race(this.#fetcher.fetchIfDue()));
    const reply = await sendWith(token);
    if (reply.status !== 401 || !this.#isWorthReplacing(token)) return reply;

    const replacement = this.#replace(token);
    if (!isRepeatable(request)) return reply;
    discard(reply.body);
    return sendWith(await deadline.race(replacement));
  };

  /**
   * Whether to fetch a new token after a 401. An upstream that refuses every token must not cause a fetch for
   * each call.
   */
  #isWorthReplacing(refused: Token): boolean {
    const isAlreadyReplaced = refused !== this.#token;
    return refused.hasWorked || isAlreadyReplaced || Date.now() >= this.#replacedAt + PAUSE_BETWEEN_REFUSALS;
  }

  /** Gets a token in place of a refused one. Calls that were refused together share one replacement. */
  #replace(refused: Token): Promise<Token> {
    if (this.#token === refused) {
      this.#token = undefined;
      this.#replacedAt = Date.now();
    }
    const current = this.#current();
    return current ? Promise.resolve(current) : this.#fetcher.fetchIfDue();
  }

  #current(): Token | undefined {
    const now = Date.now();
    if (!this.#token || now >= this.#token.expiresAt) return undefined;
    if (now >= this.#token.renewAt) void this.#fetcher.fetchIfDue();
    return this.#token;
  }

  async #fetch(): Promise<Token> {
    const { tokenUrl, clientId, clientSecret, clientAuth, scopes, params } = this.#config;
    const form = new URLSearchParams({
      ...params,
      grant_type: 'client_credentials',
      ...(scopes.length > 0 && { scope: scopes.join(' ') }),
      ...(clientAuth === 'post' && { client_id: clientId, client_secret: clientSecret }),
    });
    const basic = Buffer.from(`${encode(clientId)}:${encode(clientSecret)}`).toString('base64');
    const headers = {
      accept: 'application/json',
      'content-type': 'application/x-www-form-urlencoded',
      authorization: clientAuth === 'basic' ? `Basic ${basic}` : undefined,
    };
    const askedAt = Date.now();
    const { status, body } = await this.#callServer(
      this.#who,
      { method: 'POST', url: new URL(tokenUrl), headers, body: Buffer.from(String(form)) },
      TIMEOUT,
    );
    const { access_token: value, expires_in: seconds, error } = jsonObjectIn(body) ?? {};
    if (status !== 200 || typeof value !== 'string' || !/^[!-~]+$/.test(value)) {
      const reason = typeof error === 'string' && isOAuthErrorCode(error) ? error : 'with no usable token';
      throw new GatewayError('upstream_failed', `${this.#who} answered ${status} ${reason}.`);
    }
    const lifetime = Number(seconds) > 0 ? Number(seconds) * 1000 : ASSUMED_LIFETIME;
    this.#token = {
      value,
      renewAt: askedAt + lifetime * 0.75,
      expiresAt: askedAt + lifetime * 0.98,
      hasWorked: false,
    };
    return this.#token;
  }
}

const NO_SECRETS = new Secrets([]);
