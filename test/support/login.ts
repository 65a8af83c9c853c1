import { forThisTest } from './fixture.ts';
import { startGateway } from './gateway.ts';
import { sendJson, startUpstream, until } from './http.ts';
import { CLIENT_SECRET, startIdentity, Visitor } from './identity.ts';

export const SHOP = 'https://shop.test';

export const loginRoutes = (oidc = 'issuer: "${ISSUER}"', top = `publicUrl: ${SHOP}`) => `version: 1
${top}
cors: { origins: "https://app.test", credentials: true }
auth:
  users: { oidc: { clientId: shop, clientSecret: "\${CLIENT_SECRET}", ${oidc} } }
upstreams:
  shop: { url: "\${ORIGIN}", credentials: user, transparent: true }
  open: { url: "\${ORIGIN}", transparent: true }
routes:
  me: { path: /me, methods: [GET, POST], auth: users, proxy: { upstream: shop, websocket: true } }
  kept: { path: /kept, auth: users, timeout: 5m, cache: 1d, proxy: { upstream: shop } }
  step: { path: /step, auth: users, compose: { a: { upstream: shop, cache: 1d } }, shape: steps.a }
  home: { path: /home, auth: { use: users, optional: true }, cache: 1d, proxy: { upstream: shop } }
  name: { path: /name, auth: users, proxy: { upstream: open, headers: { x-user: "\${user.email}" } } }
  admin: { path: /admin, auth: users, scopes: admin, proxy: { upstream: open } }
  open: { path: /open, proxy: { upstream: open } }
`;

/**
 * A provider, an upstream that says whose token it was sent, and gateways, which also answer at `origins`. Set
 * `origin.refuses(authorization)` to have the upstream answer 401.
 */
export async function loginScene({
  oidc,
  top = `publicUrl: ${SHOP}`,
  redis,
  nodes: count = 1,
  mount,
  env: more,
  origins = [],
  basePath = '/api',
  ...settings
} = {}) {
  const identity = await forThisTest(startIdentity(settings));
  const origin = await forThisTest(
    startUpstream(async ({ headers }, res) =>
      sendJson(
        res,
        {
          owner: (await identity.ownerOf(headers.authorization)) ?? null,
          cookie: headers.cookie,
          user: headers['x-user'],
        },
        origin.refuses?.(headers.authorization) ? 401 : 200,
        {
          vary: 'Authorization',
          'x-debug': `got ${headers.authorization}`,
        },
      ),
    ),
  );
  const env = {
    ISSUER: identity.issuer,
    INSIDE: identity.url,
    ORIGIN: origin.url,
    CLIENT_SECRET,
    REDIS_URL: redis?.url ?? '',
    ...more,
  };
  const start = async () => {
    const node = await forThisTest(
      startGateway(loginRoutes(oidc, `${top}\nbasePath: ${basePath}`), { env, mount }),
    );
    await until(async () => (await node.request(`${basePath}/health`)).json.status === 'ok');
    return node;
  };
  const nodes = await Promise.all(Array.from({ length: count }, start));
  const visitor = () => {
    const made = new Visitor({
      ...Object.fromEntries([SHOP, ...origins].map((each) => [each, nodes[0].url])),
      [identity.issuer]: identity.url,
    });
    return Object.assign(made, { get: (path, options) => made.send(SHOP + basePath + path, options) });
  };
  const signedIn = async (name) => {
    const made = visitor();
    await made.signIn(SHOP, name);
    return made;
  };
  return { identity, origin, nodes, gateway: nodes[0], start, visitor, signedIn };
}
