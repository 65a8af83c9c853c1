import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import Provider from 'oidc-provider';

const HOUR = 3600;

const page = (
  content: string,
) => `<!doctype html><html lang="en"><meta charset="utf-8"><title>Sample identity provider</title>
<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">
<style>body{font:1rem/1.5 system-ui;background:#eef1f6;display:grid;place-items:center;min-height:90vh}
main{background:#fff;padding:1rem 2.5rem 2.5rem;border-radius:1rem}h1{font-size:1.25rem}
button{font:inherit;padding:.5rem 1.25rem;border:0;border-radius:.5rem;background:#2f4b8f;color:#fff}</style>
<main><h1>Sample identity provider</h1>${content}</main></html>`;

/** A real OpenID provider with one account, which needs no password. */
export async function startIdentity(shopUrl: string) {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const issuer = `http://127.0.0.1:${Object(server.address()).port}`;
  const clientSecret = randomUUID();
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const provider = new Provider(issuer, {
    clients: [
      {
        client_id: 'shop',
        client_secret: clientSecret,
        redirect_uris: [`${shopUrl}/api/auth/callback`],
        post_logout_redirect_uris: [shopUrl, `${shopUrl}/`],
      },
    ],
    jwks: { keys: [privateKey.export({ format: 'jwk' })] },
    cookies: { keys: [randomUUID()] },
    claims: { openid: ['sub'], profile: ['name'], email: ['email'] },
    conformIdTokenClaims: false,
    findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, name: 'Shopkeeper' }) }),
    ttl: { AccessToken: HOUR, IdToken: HOUR, Grant: HOUR, Session: HOUR, Interaction: HOUR },
    features: {
      devInteractions: { enabled: false },
      rpInitiatedLogout: {
        logoutSource(context, form) {
          context.body = page(
            `${form}<button form="op.logoutForm" name="logout" value="yes">Sign out here too</button>`,
          );
        },
      },
    },
  });

  async function signIn(req: IncomingMessage, res: ServerResponse): Promise<void> {
    const { params } = await provider.interactionDetails(req, res);
    if (req.method !== 'POST') {
      res
        .setHeader('content-type', 'text/html')
        .end(page('<form method="post"><button>Continue as the shopkeeper</button></form>'));
      return;
    }
    const grant = new provider.Grant({ accountId: 'shopkeeper', clientId: 'shop' });
    grant.addOIDCScope(String(params.scope));
    await provider.interactionFinished(req, res, {
      login: { accountId: 'shopkeeper' },
      consent: { grantId: await grant.save() },
    });
  }

  const handle = provider.callback();
  server.on('request', (req, res) => {
    if (!req.url?.startsWith('/interaction')) return handle(req, res);
    return signIn(req, res).catch(() =>
      res.writeHead(400).end('This sign-in has expired. Start again from the shop.'),
    );
  });
  return {
    issuer,
    clientSecret,
    knows: async (token: string) => (await provider.AccessToken.find(token)) !== undefined,
    close: () => server.close().closeAllConnections(),
  };
}
