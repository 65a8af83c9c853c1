import { generateKeyPairSync } from 'node:crypto';
import jwt from 'jsonwebtoken';
import Provider from 'oidc-provider';
import { request, startUpstream } from './http.ts';

export const CLIENT_SECRET = 'the-secret-of-the-shop-client';
const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });

/** The provider's own memory holds only a thousand things. */
function createAdapter() {
  const held = new Map();
  return class {
    constructor(model) {
      this.model = model;
    }
    upsert = async (id, payload) => void held.set(`${this.model} ${id}`, payload);
    find = async (id) => held.get(`${this.model} ${id}`);
    findByUid = async (uid) =>
      [...held.values()].find((payload) => payload.kind === 'Session' && payload.uid === uid);
    consume = async (id) =>
      void Object.assign(held.get(`${this.model} ${id}`), { consumed: Math.floor(Date.now() / 1000) });
    destroy = async (id) => void held.delete(`${this.model} ${id}`);
    async revokeByGrantId(grantId) {
      for (const [key, payload] of held) if (payload.grantId === grantId) held.delete(key);
    }
  };
}

/**
 * oidc-provider on loopback, with rotating refresh tokens. It signs in whoever `login_hint` names, with no form.
 * Its issuer is on `localhost`, which is another site than a gateway on 127.0.0.1. Set `intercept(req, res)` to
 * delay a request, or to answer it and return true.
 */
export async function startIdentity({
  lifetime = 3600,
  refreshTokens = true,
  claims = {},
  issuer: given,
} = {}) {
  const identity = { refreshes: 0, revoked: 0, tokens: [] };
  const server = await startUpstream(
    async (req, res) => {
      if (await identity.intercept?.(req, res)) return;
      if (!req.url.startsWith('/interaction')) return handle(req, res);
      const { params } = await provider.interactionDetails(req, res);
      const accountId = params.login_hint ?? 'ann';
      const grant = new provider.Grant({ accountId, clientId: 'shop' });
      grant.addOIDCScope(params.scope);
      await provider.interactionFinished(req, res, {
        login: { accountId },
        consent: { grantId: await grant.save() },
      });
    },
    { streaming: true },
  );
  const issuer = given ?? `http://localhost:${server.port}`;
  const day = 86_400;
  const provider = new Provider(issuer, {
    adapter: createAdapter(),
    clients: [
      {
        client_id: 'shop',
        client_secret: CLIENT_SECRET,
        redirect_uris: ['https://shop.test/'],
        grant_types: ['authorization_code', 'refresh_token', 'client_credentials'],
      },
    ],
    jwks: { keys: [{ ...privateKey.export({ format: 'jwk' }), kid: 'one' }] },
    cookies: { keys: ['a-key-for-the-cookies-of-the-provider'] },
    claims: { openid: ['sub', 'tid'], profile: ['name', 'groups'], email: ['email'] },
    scopes: ['openid', 'pay'],
    conformIdTokenClaims: !claims.groups && !claims.tid,
    features: {
      devInteractions: { enabled: false },
      revocation: { enabled: true, allowedPolicy: () => true },
      clientCredentials: { enabled: true },
    },
    findAccount: (_, sub) => ({
      accountId: sub,
      claims: () => ({ sub, name: `User ${sub}`, email: `${sub}@shop.test`, ...claims }),
    }),
    issueRefreshToken: () => refreshTokens,
    rotateRefreshToken: true,
    expiresWithSession: () => false,
    ttl: {
      AccessToken: lifetime,
      ClientCredentials: lifetime,
      IdToken: 3600,
      RefreshToken: day,
      Grant: day,
      Session: day,
      Interaction: day,
    },
  });
  // Each test's gateway has a port of its own.
  Object.assign(provider.Client.prototype, {
    redirectUriAllowed: () => true,
    postLogoutRedirectUriAllowed: () => true,
  });
  provider.on('grant.success', ({ oidc, body }) => {
    if (oidc.params.grant_type === 'refresh_token') identity.refreshes++;
    identity.tokens.push(...[body.access_token, body.refresh_token, oidc.params.code].filter(Boolean));
  });
  provider.on('grant.revoked', () => identity.revoked++);
  const handle = provider.callback();

  return Object.assign(identity, {
    ...server,
    issuer,
    provider,
    /** Whose live access token this bearer header holds. */
    async ownerOf(authorization = '') {
      const token = await provider.AccessToken.find(authorization.slice('Bearer '.length), {
        ignoreExpiration: true,
      });
      return token && !token.isExpired ? token.accountId : undefined;
    },
    /** An ID token for a reply that a test writes in the provider's place. */
    idToken: (claims, expiresIn = 3600) =>
      jwt.sign({ iss: issuer, aud: 'shop', ...claims }, privateKey, {
        algorithm: 'RS256',
        keyid: 'one',
        expiresIn,
      }),
    logoutToken: (claims, key = privateKey) =>
      jwt.sign(
        {
          iss: issuer,
          aud: 'shop',
          iat: Math.floor((performance.timeOrigin + performance.now()) / 1000),
          events: { 'http://schemas.openid.net/event/backchannel-logout': {} },
          ...claims,
        },
        key,
        { algorithm: 'RS256', keyid: 'one' },
      ),
  });
}

/** A browser's cookies and redirects. `places` maps an origin to the loopback URL that stands for it. */
export class Visitor {
  #jars = new Map();

  constructor(places) {
    this.places = places;
  }

  cookies(origin) {
    if (!this.#jars.has(origin)) this.#jars.set(origin, new Map());
    return this.#jars.get(origin);
  }

  cookieHeader = (origin) => [...this.cookies(origin)].map((pair) => pair.join('=')).join('; ');

  async send(address, options = {}) {
    const { origin, host, pathname, search } = new URL(address);
    const cookie = this.cookieHeader(origin);
    const headers = { host, ...(cookie && { cookie }), ...options.headers };
    const reply = await request(options.via ?? this.places[origin], pathname + search, {
      ...options,
      headers,
    });
    for (const line of reply.headers['set-cookie'] ?? []) {
      const [, name, value] = /^([^=]*)=([^;]*)/.exec(line);
      if (value) this.cookies(origin).set(name, value);
      else this.cookies(origin).delete(name);
    }
    return reply;
  }

  /** Follows redirects, and gives the first URL that `stopsAt` accepts without asking for it. */
  async follow(address, stopsAt) {
    let url = address;
    do {
      const reply = await this.send(url);
      if (!reply.headers.location)
        throw new Error(`${url} answered ${reply.status}: ${reply.text.slice(0, 500)}`);
      url = new URL(reply.headers.location, url).href;
    } while (!stopsAt(url));
    return url;
  }

  /** Goes through the provider, up to the callback. */
  startLogin = (origin, query = '') =>
    this.follow(`${origin}/api/auth/login?${query}`, (url) => url.includes('/callback'));

  async signIn(origin, name = 'ann') {
    const reply = await this.send(await this.startLogin(origin, `login_hint=${name}`));
    if (reply.status !== 303) throw new Error(`The callback answered ${reply.text}`);
    return reply;
  }
}
