import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { text } from 'node:stream/consumers';
import Provider from 'oidc-provider';
import { identityPages } from './identity-pages.ts';

const MINUTE = 60;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;
const HTML = { 'content-type': 'text/html' };

const ACCOUNTS = new Map([
  ['shopkeeper', { name: 'Shopkeeper', role: 'shopkeeper' }],
  ['customer', { name: 'Returning customer', role: 'customer' }],
]);

type Pages = ReturnType<typeof identityPages>;

function createProvider(issuer: string, shopUrl: string, clientSecret: string, pages: Pages): Provider {
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  return new Provider(issuer, {
    clients: [
      {
        client_id: 'shop',
        client_secret: clientSecret,
        grant_types: ['authorization_code', 'refresh_token'],
        redirect_uris: [`${shopUrl}/api/auth/callback`],
        post_logout_redirect_uris: [`${shopUrl}/`],
      },
    ],
    jwks: { keys: [privateKey.export({ format: 'jwk' })] },
    cookies: { keys: [randomUUID()] },
    claims: { openid: ['sub'], profile: ['name', 'role'], email: ['email'] },
    conformIdTokenClaims: false,
    findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, ...ACCOUNTS.get(sub) }) }),
    // Access tokens are brief, so the gateway refreshes them in the course of an ordinary visit.
    issueRefreshToken: () => true,
    ttl: {
      AccessToken: 5 * MINUTE,
      IdToken: HOUR,
      Interaction: HOUR,
      RefreshToken: DAY,
      Grant: DAY,
      Session: DAY,
    },
    renderError(context) {
      context.type = 'html';
      context.body = pages.failed;
    },
    features: {
      devInteractions: { enabled: false },
      revocation: { enabled: true, allowedPolicy: (_, client, token) => token.clientId === client.clientId },
      rpInitiatedLogout: {
        logoutSource(context, form) {
          context.body = pages.signOut(form);
        },
        postLogoutSuccessSource(context) {
          context.body = pages.signedOut;
        },
      },
    },
  });
}

/** A real OpenID provider with two accounts, which need no password. */
export async function startIdentity(shopUrl: string) {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const issuer = `http://127.0.0.1:${Object(server.address()).port}`;
  const clientSecret = randomUUID();
  const pages = identityPages(shopUrl);
  const provider = createProvider(issuer, shopUrl, clientSecret, pages);

  async function signIn(req: IncomingMessage, res: ServerResponse): Promise<void> {
    const { params } = await provider.interactionDetails(req, res);
    if (req.method !== 'POST') {
      res.writeHead(200, HTML).end(pages.signIn);
      return;
    }
    // Cancel is the button that names no account.
    const accountId = new URLSearchParams(await text(req)).get('account') ?? '';
    if (!ACCOUNTS.has(accountId)) return provider.interactionFinished(req, res, { error: 'access_denied' });

    const grant = new provider.Grant({ accountId, clientId: 'shop' });
    grant.addOIDCScope(String(params.scope));
    await provider.interactionFinished(req, res, {
      login: { accountId },
      consent: { grantId: await grant.save() },
    });
  }

  async function roleOf(accessToken: string): Promise<string | undefined> {
    const token = await provider.AccessToken.find(accessToken);
    return token && ACCOUNTS.get(token.accountId)?.role;
  }

  const handle = provider.callback();
  server.on('request', (req, res) => {
    if (!req.url?.startsWith('/interaction')) return handle(req, res);
    return signIn(req, res).catch(() => res.writeHead(400, HTML).end(pages.failed));
  });
  return { issuer, clientSecret, provider, roleOf, close: () => server.close().closeAllConnections() };
}
