import { discard } from '../core/body.ts';
import { GatewayError } from '../core/errors.ts';
import { jsonObjectIn } from '../core/parse-json.ts';
import { Secrets } from '../core/secrets.ts';
import { isOAuthErrorCode } from '../http/credentials.ts';
import { withHeaders } from '../http/headers.ts';
import { encode } from '../routing/url.ts';
import type { Step } from './attempt.ts';
import { isRepeatable } from './retry.ts';
import type { CallServer } from './server-calls.ts';
import type { OAuthConfig } from './settings.ts';

const TIMEOUT = 10_000;
const ASSUMED_LIFETIME = 300_000;
const PAUSE_AFTER_FAILURE = 1000;
/** An upstream that refuses every token must not have one fetched for each call. */
const PAUSE_AFTER_REFUSED_RENEWAL = 5000;

interface Token {
  value: string;
  renewAt: number;
  expiresAt: number;
  /** Until then, a 401 is not taken for its fault. */
  trustedUntil: number;
}

/** One client-credentials token for all of a node's calls to an upstream. */
export class ServiceToken {
  readonly #who: string;
  readonly #config: OAuthConfig;
  readonly #callServer: CallServer;
  #token: Token | undefined;
  #fetching: Promise<Token> | undefined;

  constructor(upstream: string, config: OAuthConfig, callServer: CallServer) {
    this.#who = `The token endpoint of the upstream "${upstream}"`;
    this.#config = config;
    this.#callServer = callServer;
  }

  readonly step: Step = (next) => async (attempt) => {
    const { request, deadline } = attempt;
    const sendWith = async ({ value }: Token) => {
      attempt.request = {
        ...request,
        headers: withHeaders(request.headers, { authorization: `Bearer ${value}` }),
      };
      const reply = await next(attempt);
      return { ...reply, headers: NO_SECRETS.keepOutOf(reply.headers, value) };
    };
    const token = this.#current() ?? (await deadline.race(this.#renew()));
    const reply = await sendWith(token);
    if (reply.status !== 401 || Date.now() < token.trustedUntil) return reply;

    const isLatest = this.#token === token;
    if (isLatest) this.#token = undefined;
    const renewed = this.#current() ?? this.#renew();
    const trust = (fresh: Token) =>
      Object.assign(fresh, isLatest && { trustedUntil: Date.now() + PAUSE_AFTER_REFUSED_RENEWAL });
    const trusted = Promise.resolve(renewed).then(trust);
    trusted.catch(() => {});
    if (!isRepeatable(request)) return reply;
    discard(reply.body);
    const fresh = await deadline.race(trusted);
    const repeated = await sendWith(fresh);
    if (repeated.status !== 401) fresh.trustedUntil = 0;
    return repeated;
  };

  #current(): Token | undefined {
    const now = Date.now();
    if (!this.#token || now >= this.#token.expiresAt) return undefined;
    if (now >= this.#token.renewAt) this.#renew();
    return this.#token;
  }

  /** All who ask share one fetch, and for a moment also its failure. */
  #renew(): Promise<Token> {
    if (this.#fetching) return this.#fetching;
    const done = () => {
      this.#fetching = undefined;
    };
    this.#fetching = this.#fetch();
    this.#fetching.then(done, () => setTimeout(done, PAUSE_AFTER_FAILURE).unref());
    return this.#fetching;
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
      trustedUntil: 0,
    };
    return this.#token;
  }
}

const NO_SECRETS = new Secrets([]);
