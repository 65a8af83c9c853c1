import { EMPTY, readRequestBody } from '../../../core/body.ts';
import type { Call, Reply, Responder } from '../../../core/call.ts';
import { GatewayError, toGatewayError } from '../../../core/errors.ts';
import type { EndpointSupplier } from '../../../core/feature-endpoint.ts';
import { jsonReply } from '../../../core/json.ts';
import { andThen } from '../../../core/sequence.ts';
import { isOAuthErrorCode } from '../../../http/credentials.ts';
import { header, preferences } from '../../../http/headers.ts';
import type { CallServer } from '../../../upstream/server-calls.ts';
import { isForeignOrigin } from '../../cors/origin.ts';
import type { CorsConfig } from '../../cors/settings.ts';
import { unauthenticated } from '../credentials.ts';
import { remoteKeys } from '../jwt/jwks.ts';
import type { KeySource } from '../jwt/keys.ts';
import type { Authenticator } from '../types.ts';
import { LoginCookies } from './cookies.ts';
import { readLogoutToken } from './logout-token.ts';
import { DeadGrant, Provider } from './provider.ts';
import { type SessionServices, Sessions } from './sessions.ts';
import type { LOGIN_ACTIONS, OidcConfig } from './settings.ts';

const MAX_FORM = 64 * 1024;

export interface LoginServices extends SessionServices {
  callServer: CallServer;
  publicUrl: string;
  basePath: string;
  cors: CorsConfig | undefined;
}

/** One `oidc` entry: it knows who is calling, and answers the paths by which they sign in and out. */
export interface Login extends Authenticator, EndpointSupplier {}

type LoginAction = (typeof LOGIN_ACTIONS)[number];

const PRIVATE_REPLY = { 'cache-control': 'no-store', 'referrer-policy': 'no-referrer' };
const SIGN_IN_FIRST = 'Sign in first.';

const redirect = (status: number, location: string): Reply => ({
  status,
  headers: { location },
  body: EMPTY,
});
const firstOf = (search: string, name: string) => new URLSearchParams(search).get(name) ?? undefined;
const formOf = async (call: Call) =>
  String(new URLSearchParams(String(await readRequestBody(call, MAX_FORM))));

export function createLogin(name: string, config: OidcConfig, services: LoginServices): Login {
  const { publicUrl, callServer, count, log } = services;
  const callbackUrl = `${publicUrl}${services.basePath}${config.path}/callback`;
  const provider = new Provider(config, callServer, callbackUrl);
  const sessions = new Sessions(name, config, provider, services);
  const cookies = new LoginCookies(name, publicUrl);
  const place = { header: 'cookie', cookie: cookies.session };
  let logoutKeys: { address: string; source: KeySource } | undefined;

  const userOf = (call: Call) => sessions.userOf(cookies.sessionId(call) ?? '', call.deadline);

  const identify = (call: Call) =>
    andThen(userOf(call), (user) => {
      if (!user) throw unauthenticated(SIGN_IN_FIRST);
      return user;
    });

  const session = (call: Call) =>
    andThen(userOf(call), (user) => {
      // A page asks for every guest's session.
      if (!user) throw new GatewayError('unauthenticated', SIGN_IN_FIRST, { isRoutine: true });
      return jsonReply({ user: user.claims });
    });

  async function login(call: Call): Promise<Reply> {
    const { headers } = call;
    const { search } = call.verified;
    const isPrefetch =
      /prefetch/.test(`${headers['sec-purpose']} ${headers.purpose}`) || headers['next-router-prefetch'];
    // Anything but a success makes the browser ask again when the link is followed.
    if (isPrefetch) throw new GatewayError('invalid_request', 'A login is not prefetched.');
    await call.deadline.race(provider.discovery.metadata());
    const pending = cookies.begin(call, firstOf(search, 'returnTo'));
    return redirect(302, await provider.loginUrl(pending, firstOf(search, 'login_hint')));
  }

  async function complete(call: Call): Promise<Reply> {
    const pending = cookies.finish(call, firstOf(call.verified.search, 'state') ?? '');
    const refusal = firstOf(call.verified.search, 'error');
    if (refusal)
      throw new GatewayError(
        'forbidden',
        `The provider refused the login${isOAuthErrorCode(refusal) ? `: ${refusal}` : ''}.`,
      );
    if (!pending)
      throw new GatewayError(
        'invalid_request',
        `This login was not started in this browser at ${publicUrl}, or is over. Start again.`,
      );
    const id = await sessions.start(await provider.redeem(call.verified.search, pending));
    await sessions.end(cookies.sessionId(call) ?? '').catch(() => {});
    cookies.setSession(call, id, config.session.max);
    return redirect(303, publicUrl + pending.returnTo);
  }

  async function callback(call: Call): Promise<Reply> {
    // A POST from the provider's page comes without our Lax cookie, and the GET after it has it.
    if (call.method === 'POST') return redirect(303, `${callbackUrl}?${await formOf(call)}`);
    try {
      const reply = await complete(call);
      count('login', 'ok');
      return reply;
    } catch (error) {
      count('login', error instanceof DeadGrant ? 'invalid_grant' : toGatewayError(error).code);
      throw error instanceof DeadGrant
        ? new GatewayError('invalid_request', 'The provider did not accept the code. Start again.')
        : error;
    }
  }

  async function logout(call: Call): Promise<Reply> {
    if (isForeignOrigin(call, services.cors?.credentials ? services.cors : undefined))
      throw new GatewayError('forbidden', 'A page of another origin cannot sign the user out.');
    const record = await sessions.end(cookies.sessionId(call) ?? '');
    cookies.setSession(call);
    const home = `${publicUrl}/`;
    const [location = home] = record
      ? await Promise.all([provider.logoutUrl(record.idToken, home), provider.revoke(record)])
      : [];
    if (record) count('logout', 'user');
    const accepted = preferences(header(call.headers, 'accept'));
    return accepted.has('application/json') && !accepted.has('text/html')
      ? jsonReply({ redirect: location })
      : redirect(303, location);
  }

  async function backchannelLogout(call: Call): Promise<Reply> {
    const token = firstOf(await formOf(call), 'logout_token') ?? '';
    const metadata = await call.deadline.race(provider.discovery.metadata());
    if (!metadata.jwks_uri)
      throw new GatewayError('invalid_request', 'This provider has no keys to check a logout token with.');
    const address = provider.discovery.forServer(metadata.jwks_uri).href;
    if (logoutKeys?.address !== address)
      logoutKeys = { address, source: remoteKeys(address, log, callServer) };
    const expected = { issuer: provider.issuers(metadata), audience: config.clientId };
    await sessions.endAll(...(await readLogoutToken(token, logoutKeys.source, expected, call.deadline)));
    count('logout', 'provider');
    return { status: 200, headers: {}, body: EMPTY };
  }

  const actions: Record<LoginAction, { methods: string[]; run: Responder }> = {
    login: { methods: ['GET'], run: login },
    callback: { methods: ['GET', 'POST'], run: callback },
    session: { methods: ['GET', 'HEAD'], run: session },
    logout: { methods: ['POST'], run: logout },
    'backchannel-logout': { methods: ['POST'], run: backchannelLogout },
  };

  return {
    credentialHeaders: ['Cookie'],
    credentialOf: (call) => (cookies.sessionId(call) ? place : undefined),
    identify,
    ownsCookie: (cookie) => cookies.owns(cookie),
    endpoints: Object.entries(actions).map(([action, { methods, run }]) => ({
      name: '(login)',
      path: `${config.path}/${action}`,
      methods,
      cors: services.cors,
      respond(call) {
        Object.assign(call.forReply.headers, PRIVATE_REPLY);
        return run(call);
      },
    })),
  };
}
