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
import { InvalidGrant, type Issuer, issuerUnavailable, TOKEN_TIMEOUT } from '../login/issuer.ts';
import type { LoginRecord } from '../login/record.ts';
import { expiryOf, tokenClaims } from '../login/token-claims.ts';
import { lastingClaims, namedUser } from '../user.ts';
import { claimsWhere, mayShareGrant, mergeClaims } from './claims.ts';
import { ANY_TENANT, Discovery } from './discovery.ts';
import type { Pending } from './pending.ts';
import { refusesGrant } from './refusals.ts';
import type { OidcConfig } from './settings.ts';

const SIDE_CALL_TIMEOUT = 3000;
const MAX_REPLACED_TOKENS = 4;

type Library = typeof import('openid-client');

/** The calls to an identity provider. The library's errors can hold live tokens, so none of them leaves here. */
export class Provider implements Issuer {
  readonly realm: string;
  readonly endsWithToken = false;
  readonly discovery: Discovery;
  readonly #name: string;
  readonly #config: OidcConfig;
  readonly #callServer: CallServer;

  constructor(name: string, config: OidcConfig, callServer: CallServer) {
    this.realm = JSON.stringify([name, config.issuer ?? config.endpoints?.token, config.clientId]);
    this.#name = name;
    this.discovery = new Discovery(config, callServer);
    this.#config = config;
    this.#callServer = callServer;
  }

  userOf(record: LoginRecord): User | undefined {
    const { tenants, accessClaims } = this.#config;
    if (tenants && !tenants.includes(String(record.claims.tid ?? record.claims.hd))) return undefined;
    const fromAccessToken =
      accessClaims && claimsWhere(tokenClaims(record.accessToken), (name) => accessClaims.includes(name));
    const claims = lastingClaims({
      ...record.profile,
      ...record.claims,
      scope: record.scope,
      ...fromAccessToken,
    });
    // Two tenants may each have a user 1.
    const realm = tenants ? [this.#name, String(claims.iss)] : [this.#name];
    return { ...namedUser(realm, String(claims.sub), claims), accessToken: record.accessToken };
  }

  /** The URL that starts a login at the provider. `asked` holds the parameters from the login link. */
  async loginUrl(
    callbackUrl: string,
    { state, nonce, verifier }: Pending,
    asked: Record<string, string | undefined>,
  ): Promise<string> {
    const { clientId, scopes, params } = this.#config;
    const url = this.discovery.forBrowser((await this.discovery.metadata()).authorization_endpoint ?? '');
    return withParameters(url, {
      ...asked,
      ...params,
      client_id: clientId,
      redirect_uri: callbackUrl,
      response_type: 'code',
      scope: scopes.join(' '),
      state,
      nonce: scopes.includes('openid') ? nonce : undefined,
      code_challenge: createHash('sha256').update(verifier).digest('base64url'),
      code_challenge_method: 'S256',
    });
  }

  /** Exchanges a callback's code for tokens. `url` is the callback's, as the browser asked for it. */
  async redeem(url: URL, { state, nonce, verifier }: Pending): Promise<LoginRecord> {
    const { scopes, endpoints, issuer } = this.#config;
    const metadata = await this.discovery.metadata();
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
    const idClaims = idClaimsIn(tokens);
    const profile = await this.#profile(tokens.access_token, TOKEN_TIMEOUT);
    const subject = idClaims.sub ?? profile?.sub ?? (endpoints ? profile?.id : undefined);
    if (subject === undefined || subject === null || subject === '')
      throw issuerUnavailable('The profile call named no user.');

    const sub = toText(subject);
    const blank = { claims: {}, profile: {}, scope: scopes.join(' '), startedAt };
    return {
      ...withTokens(blank, tokens, startedAt),
      ...mergeClaims(blank, { ...idClaims, sub }, ifAbout(sub, profile)),
    };
  }

  canRefresh({ refreshToken }: LoginRecord): boolean {
    return Boolean(refreshToken);
  }

  async refresh(record: LoginRecord, refreshToken: string): Promise<LoginRecord> {
    const askedAt = Date.now();
    const tokens = await this.#grant((library, client) => library.refreshTokenGrant(client, refreshToken));
    const idClaims = idClaimsIn(tokens);
    const sub = String(record.claims.sub);
    if (idClaims.sub !== undefined && idClaims.sub !== sub) throw new InvalidGrant();
    // The old refresh token is spent, so the new one must be stored even if the profile cannot be had.
    const profile = await this.#profile(tokens.access_token, SIDE_CALL_TIMEOUT).catch(() => undefined);
    return {
      ...withTokens(record, tokens, askedAt),
      ...mergeClaims(record, idClaims, ifAbout(sub, profile)),
    };
  }

  async replace(old: LoginRecord, next: LoginRecord): Promise<LoginRecord> {
    if (!mayShareGrant(old, next)) {
      await this.revoke(old);
      return next;
    }
    // Revoking them now could end the new login too, so they wait for its logout.
    const tokens = [...(old.replacedTokens ?? []), old.refreshToken ?? old.accessToken];
    return { ...next, replacedTokens: tokens.slice(-MAX_REPLACED_TOKENS) };
  }

  /** Revokes a login's tokens. It never fails, since the login has ended here whatever the provider says. */
  async revoke({ accessToken, refreshToken, replacedTokens = [] }: LoginRecord): Promise<void> {
    if (!this.#config.revoke) return;
    try {
      const [library, metadata] = await Promise.all([import('openid-client'), this.discovery.metadata()]);
      if (!metadata.revocation_endpoint) return;
      const client = this.#client(library, metadata, async (url, request) =>
        toResponse(await this.#send(url, request, SIDE_CALL_TIMEOUT)),
      );
      const tokens = [refreshToken, accessToken, ...replacedTokens];
      await Promise.allSettled(tokens.map((token) => token && library.tokenRevocation(client, token)));
    } catch {
      // The provider is unavailable, and its tokens expire by themselves.
    }
  }

  async logoutUrl(idToken: string | undefined, afterLogoutUrl: string): Promise<string> {
    const { logoutUrl, clientId } = this.#config;
    const endpoint = logoutUrl
      ? undefined
      : (await this.discovery.metadata().catch(() => undefined))?.end_session_endpoint;
    if (!endpoint) return logoutUrl ?? afterLogoutUrl;
    return withParameters(this.discovery.forBrowser(endpoint), {
      id_token_hint: idToken,
      client_id: clientId,
      post_logout_redirect_uri: afterLogoutUrl,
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
      Promise.reject(issuerUnavailable(`The token call failed. ${messageOf(error)}`)),
    );
    if (reply) throwIfRefused(reply);
    throw new GatewayError(
      'invalid_request',
      "The provider's answer does not belong to this login, client or tenant.",
      { cause: code },
    );
  }

  #client(library: Library, metadata: ServerMetadata, fetch: CustomFetch): Configuration {
    const { clientId, clientSecret, clockTolerance } = this.#config;
    const methods = { post: library.ClientSecretPost, basic: library.ClientSecretBasic, none: library.None };
    const authenticate = methods[clientAuthFor(this.#config, metadata)](clientSecret);
    const settings = { [library.clockTolerance]: clockTolerance / 1000 };
    const client = new library.Configuration(metadata, clientId, settings, authenticate);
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

  /** The user's profile. There is none without a profile endpoint, or with an access token for another audience. */
  async #profile(accessToken: string, timeout: number): Promise<Record<string, Data> | undefined> {
    const endpoint = (await this.discovery.metadata()).userinfo_endpoint;
    if (!endpoint) return undefined;
    const headers = { authorization: `Bearer ${accessToken}`, accept: 'application/json' };
    const request = { method: 'GET', url: this.discovery.forServer(endpoint), headers };
    const { status, body } = await this.#callServer('It', request, timeout).catch((error) =>
      Promise.reject(issuerUnavailable(`The profile call failed. ${messageOf(error)}`)),
    );
    // Going on without it would leave the user short of claims for as long as the login lasts.
    if (status >= 500 || status === 429) throw issuerUnavailable(`The profile call answered ${status}.`);
    return status === 200 ? jsonObjectIn(body) : undefined;
  }
}

function clientAuthFor(config: OidcConfig, metadata: ServerMetadata): OidcConfig['clientAuth'] {
  const offered = metadata.token_endpoint_auth_methods_supported;
  if (config.isClientAuthWritten || !Array.isArray(offered)) return config.clientAuth;
  return offered.includes('client_secret_basic') && !offered.includes('client_secret_post')
    ? 'basic'
    : 'post';
}

function throwIfRefused({ status, body }: WholeReply): void {
  const sent = jsonObjectIn(body)?.error;
  const code = sent ? String(sent) : undefined;
  if (refusesGrant(status, code)) throw new InvalidGrant();
  if (status === 200 && code === undefined) return;
  const shownCode = code !== undefined && isOAuthErrorCode(code) ? ` ${code}` : '';
  throw issuerUnavailable(`The token endpoint answered ${status}${shownCode}.`);
}

const idClaimsIn = ({ id_token }: TokenEndpointResponse) => (id_token ? exactClaims(id_token) : {});

/** A profile that names another user is ignored. */
function ifAbout(sub: string, profile: Record<string, Data> | undefined): Record<string, Data> | undefined {
  return profile && toText(profile.sub ?? sub) === sub ? profile : undefined;
}

function expiryIn(tokens: TokenEndpointResponse, issuedAt: number): number | undefined {
  if (tokens.expires_in) return issuedAt + tokens.expires_in * 1000;
  const expiry = expiryOf(tokens.access_token);
  // By a clock that is far behind, a new token has already expired, and every call would refresh it.
  return expiry !== undefined && expiry > Date.now() ? expiry : undefined;
}

/** An answer may lack any token but the access token, and the old ones then stay. */
function withTokens(
  record: Omit<LoginRecord, 'accessToken' | 'issuedAt'>,
  tokens: TokenEndpointResponse,
  issuedAt: number,
): LoginRecord {
  return {
    ...record,
    scope: tokens.scope?.replaceAll(',', ' ') ?? record.scope,
    accessToken: tokens.access_token,
    refreshToken: tokens.refresh_token ?? record.refreshToken,
    idToken: tokens.id_token ?? record.idToken,
    issuedAt,
    expiresAt: expiryIn(tokens, issuedAt),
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
