import { createHash } from 'node:crypto';
import type { Configuration, CustomFetch, ServerMetadata, TokenEndpointResponse } from 'openid-client';
import type { User, WholeReply } from '../../../core/call.ts';
import { codeOf, GatewayError, messageOf } from '../../../core/errors.ts';
import type { Data } from '../../../core/json.ts';
import { exactClaims, jsonObjectIn } from '../../../core/parse-json.ts';
import { toText } from '../../../core/template.ts';
import { isOAuthErrorCode } from '../../../http/credentials.ts';
import { header } from '../../../http/headers.ts';
import type { CallServer } from '../../../upstream/server-calls.ts';
import { DeadGrant, type Issuer, providerAway, TOKEN_TIMEOUT } from '../login/issuer.ts';
import type { LoginRecord } from '../login/record.ts';
import { lastingClaims, namedUser } from '../user.ts';
import { ANY_TENANT, Discovery } from './discovery.ts';
import type { Pending } from './pending.ts';
import type { OidcConfig } from './settings.ts';

const SIDE_CALL_TIMEOUT = 3000;
/** GitHub has a name of its own for `invalid_grant`. */
const DEAD_GRANT = /^(invalid_grant|bad_refresh_token|bad_verification_code)$/;

type Library = typeof import('openid-client');

/** The calls to an identity provider. The library's errors can hold live tokens, so none of them leaves here. */
export class Provider implements Issuer {
  readonly realm: string;
  readonly endsWithToken = false;
  readonly discovery: Discovery;
  readonly #name: string;
  readonly #config: OidcConfig;
  readonly #callServer: CallServer;
  readonly #callbackUrl: string;

  constructor(name: string, config: OidcConfig, callServer: CallServer, callbackUrl: string) {
    this.realm = JSON.stringify([name, config.issuer ?? config.endpoints?.token, config.clientId]);
    this.#name = name;
    this.discovery = new Discovery(config, callServer);
    this.#config = config;
    this.#callServer = callServer;
    this.#callbackUrl = callbackUrl;
  }

  userOf(record: LoginRecord): User | undefined {
    const { tenants } = this.#config;
    if (tenants && !tenants.includes(String(record.claims.tid ?? record.claims.hd))) return undefined;
    const claims = lastingClaims({ ...record.profile, ...record.claims, scope: record.scope });
    // Two tenants may each have a user 1.
    const realm = tenants ? [this.#name, String(claims.iss)] : [this.#name];
    return { ...namedUser(realm, String(claims.sub), claims), accessToken: record.accessToken };
  }

  async loginUrl({ state, nonce, verifier }: Pending, loginHint: string | undefined): Promise<string> {
    const { clientId, scopes, params } = this.#config;
    const url = this.discovery.forBrowser((await this.discovery.metadata()).authorization_endpoint ?? '');
    return withParameters(url, {
      ...params,
      ...(loginHint && { login_hint: loginHint }),
      client_id: clientId,
      redirect_uri: this.#callbackUrl,
      response_type: 'code',
      scope: scopes.join(' '),
      state,
      nonce: scopes.includes('openid') ? nonce : undefined,
      code_challenge: createHash('sha256').update(verifier).digest('base64url'),
      code_challenge_method: 'S256',
    });
  }

  async redeem(search: string, { state, nonce, verifier }: Pending): Promise<LoginRecord> {
    const { scopes, endpoints, issuer } = this.#config;
    const metadata = await this.discovery.metadata();
    const url = new URL(`${this.#callbackUrl}?${search}`);
    // With no one issuer to compare it with, the parameter says nothing.
    if (!issuer || metadata.issuer.includes(ANY_TENANT)) url.searchParams.delete('iss');
    const checks = {
      pkceCodeVerifier: verifier,
      expectedState: state,
      ...(scopes.includes('openid') && { expectedNonce: nonce }),
    };
    const startedAt = Date.now();
    const tokens = await this.#grant((library, client) =>
      library.authorizationCodeGrant(client, url, checks),
    );
    const record = updated(
      { claims: {}, profile: {}, scope: scopes.join(' '), startedAt },
      tokens,
      startedAt,
    );

    const profile = metadata.userinfo_endpoint
      ? await this.#profile(metadata.userinfo_endpoint, record.accessToken)
      : undefined;
    const subject = record.claims.sub ?? profile?.sub ?? (endpoints ? profile?.id : undefined);
    if (subject === undefined || subject === null || subject === '')
      throw providerAway('The profile call named no user.');
    record.claims.sub = toText(subject);
    // An access token for another audience does not open the profile, and the ID token then stands alone.
    if (profile && toText(profile.sub ?? subject) === record.claims.sub)
      record.profile = Object.fromEntries(
        Object.entries(profile).filter(([name]) => !Object.hasOwn(record.claims, name)),
      );
    return record;
  }

  canRefresh({ refreshToken }: LoginRecord): boolean {
    return Boolean(refreshToken);
  }

  async refresh(record: LoginRecord, refreshToken: string): Promise<LoginRecord> {
    const askedAt = Date.now();
    const next = updated(
      record,
      await this.#grant((library, client) => library.refreshTokenGrant(client, refreshToken)),
      askedAt,
    );
    if (next.claims.sub !== record.claims.sub) throw new DeadGrant();
    return next;
  }

  /** Never fails: the login has ended here whatever the provider says. */
  async revoke({ accessToken, refreshToken }: LoginRecord): Promise<void> {
    try {
      const [library, metadata] = await Promise.all([import('openid-client'), this.discovery.metadata()]);
      if (!metadata.revocation_endpoint) return;
      const client = this.#client(library, metadata, async (url, request) =>
        toResponse(await this.#send(url, request, SIDE_CALL_TIMEOUT)),
      );
      await Promise.allSettled(
        [refreshToken, accessToken].map((token) => token && library.tokenRevocation(client, token)),
      );
    } catch {
      // The provider is away, and its tokens run out by themselves.
    }
  }

  async logoutUrl(idToken: string | undefined, home: string): Promise<string> {
    const { logoutUrl, clientId } = this.#config;
    const endpoint = logoutUrl
      ? undefined
      : (await this.discovery.metadata().catch(() => undefined))?.end_session_endpoint;
    if (!endpoint) return logoutUrl ?? home;
    return withParameters(this.discovery.forBrowser(endpoint), {
      id_token_hint: idToken,
      client_id: clientId,
      post_logout_redirect_uri: home,
    });
  }

  /** The issuers whose tokens are accepted: one, or one for each tenant. */
  issuers({ issuer }: ServerMetadata): string[] {
    return issuer.includes(ANY_TENANT)
      ? (this.#config.tenants ?? []).map((tenant) => issuer.replace(ANY_TENANT, tenant))
      : [issuer];
  }

  /** The token endpoint is called once. Its answer is then checked against each accepted issuer in turn. */
  async #grant(
    ask: (library: Library, client: Configuration) => Promise<TokenEndpointResponse>,
  ): Promise<TokenEndpointResponse> {
    const [library, metadata] = await Promise.all([import('openid-client'), this.discovery.metadata()]);
    let answer: Promise<WholeReply> | undefined;
    const fetchOnce: CustomFetch = async (url, request) => {
      answer ??= this.#send(url, request, TOKEN_TIMEOUT);
      return toResponse(await answer);
    };
    let code: string | undefined;
    for (const issuer of this.issuers(metadata)) {
      try {
        return await ask(library, this.#client(library, { ...metadata, issuer }, fetchOnce));
      } catch (error) {
        code = codeOf(error);
      }
    }
    const reply = await answer?.catch((error) =>
      Promise.reject(providerAway(`The token call failed. ${messageOf(error)}`)),
    );
    const refusal = reply && jsonObjectIn(reply.body)?.error;
    if (reply && reply.status < 500 && DEAD_GRANT.test(String(refusal))) throw new DeadGrant();
    if (reply && (refusal || reply.status !== 200))
      throw providerAway(
        `The token endpoint answered ${reply.status}${isOAuthErrorCode(String(refusal ?? '')) ? ` ${refusal}` : ''}.`,
      );
    throw new GatewayError(
      'invalid_request',
      "The provider's answer does not belong to this login, client or tenant.",
      { cause: code },
    );
  }

  #client(library: Library, metadata: ServerMetadata, fetch: CustomFetch): Configuration {
    const { clientId, clientSecret, clientAuth } = this.#config;
    const method = { post: library.ClientSecretPost, basic: library.ClientSecretBasic, none: library.None }[
      clientAuth
    ];
    const client = new library.Configuration(metadata, clientId, undefined, method(clientSecret));
    client[library.customFetch] = fetch;
    // An issuer that is on https must not lead anywhere else.
    if (!this.#config.issuer?.startsWith('https:') || this.#config.internalUrl)
      library.allowInsecureRequests(client);
    return client;
  }

  #send(
    url: string,
    { method, headers, body }: Parameters<CustomFetch>[1],
    timeout: number,
  ): Promise<WholeReply> {
    const request = {
      method,
      url: this.discovery.forServer(url),
      headers,
      body: body ? Buffer.from(String(body)) : undefined,
    };
    return this.#callServer('It', request, timeout);
  }

  async #profile(endpoint: string, accessToken: string): Promise<Record<string, Data> | undefined> {
    const headers = { authorization: `Bearer ${accessToken}`, accept: 'application/json' };
    const request = { method: 'GET', url: this.discovery.forServer(endpoint), headers };
    const { status, body } = await this.#callServer('It', request, TOKEN_TIMEOUT).catch((error) =>
      Promise.reject(providerAway(`The profile call failed. ${messageOf(error)}`)),
    );
    // Going on without it would leave the user short of claims for as long as the login lasts.
    if (status >= 500 || status === 429) throw providerAway(`The profile call answered ${status}.`);
    return status === 200 ? jsonObjectIn(body) : undefined;
  }
}

/** An answer may lack any token but the access token, and the old ones then stay. */
function updated(
  record: Omit<LoginRecord, 'accessToken' | 'issuedAt'>,
  tokens: TokenEndpointResponse,
  issuedAt: number,
): LoginRecord {
  return {
    ...record,
    claims: tokens.id_token ? exactClaims(tokens.id_token) : record.claims,
    scope: tokens.scope?.replaceAll(',', ' ') ?? record.scope,
    accessToken: tokens.access_token,
    refreshToken: tokens.refresh_token ?? record.refreshToken,
    idToken: tokens.id_token ?? record.idToken,
    issuedAt,
    expiresAt: tokens.expires_in ? issuedAt + tokens.expires_in * 1000 : undefined,
  };
}

function withParameters(url: URL, parameters: Record<string, string | undefined>): string {
  for (const [name, value] of Object.entries(parameters)) if (value) url.searchParams.set(name, value);
  return url.href;
}

function toResponse({ status, headers, body }: WholeReply): Response {
  return new Response(body.length > 0 ? new Uint8Array(body) : null, {
    status,
    headers: { 'content-type': header(headers, 'content-type') ?? '' },
  });
}
