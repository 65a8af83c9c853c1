import { EMPTY, readRequestBody } from '../../../core/body.ts';
import type { Call, Reply } from '../../../core/call.ts';
import { GatewayError, toGatewayError } from '../../../core/errors.ts';
import { isOAuthErrorCode } from '../../../http/credentials.ts';
import type { CallServer } from '../../../upstream/server-calls.ts';
import { remoteKeys } from '../jwt/jwks.ts';
import type { KeySource } from '../jwt/keys.ts';
import { DeadGrant } from '../login/issuer.ts';
import { Login, type LoginServices, redirect } from '../login/login.ts';
import { readLogoutToken } from './logout-token.ts';
import { PendingLogins } from './pending.ts';
import { Provider } from './provider.ts';
import type { OidcConfig } from './settings.ts';

const MAX_FORM = 64 * 1024;

const firstOf = (search: string, name: string) => new URLSearchParams(search).get(name) ?? undefined;
const formOf = async (call: Call) =>
  String(new URLSearchParams(String(await readRequestBody(call, MAX_FORM))));

/** A login that users enter by way of an identity provider. */
export function oidcLogin(
  name: string,
  config: OidcConfig,
  services: LoginServices,
  callServer: CallServer,
): Login {
  const { publicUrl, count, log } = services;
  const callbackUrl = `${publicUrl}${services.basePath}${config.path}/callback`;
  const home = `${publicUrl}/`;
  const provider = new Provider(name, config, callServer, callbackUrl);
  const login = new Login(name, config, provider, services, (_, ended) =>
    ended ? provider.logoutUrl(ended.idToken, home) : home,
  );
  const pendingLogins = new PendingLogins(login.cookie, publicUrl);
  let logoutKeys: { address: string; source: KeySource } | undefined;

  async function begin(call: Call): Promise<Reply> {
    const { headers } = call;
    const { search } = call.verified;
    const isPrefetch =
      /prefetch/.test(`${headers['sec-purpose']} ${headers.purpose}`) || headers['next-router-prefetch'];
    // Anything but a success makes the browser ask again when the link is followed.
    if (isPrefetch) throw new GatewayError('invalid_request', 'A login is not prefetched.');
    await call.deadline.race(provider.discovery.metadata());
    const pending = pendingLogins.begin(call, firstOf(search, 'returnTo'));
    return redirect(302, await provider.loginUrl(pending, firstOf(search, 'login_hint')));
  }

  async function complete(call: Call): Promise<Reply> {
    const pending = pendingLogins.finish(call, firstOf(call.verified.search, 'state') ?? '');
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
    const record = await provider.redeem(call.verified.search, pending);
    if (!provider.userOf(record))
      throw new GatewayError('forbidden', "This account's tenant may not sign in here.");
    await login.signIn(call, record);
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

  async function backchannelLogout(call: Call): Promise<Reply> {
    const token = firstOf(await formOf(call), 'logout_token') ?? '';
    const metadata = await call.deadline.race(provider.discovery.metadata());
    if (!metadata.jwks_uri)
      throw new GatewayError('invalid_request', 'This provider has no keys to check a logout token with.');
    const address = provider.discovery.forServer(metadata.jwks_uri).href;
    if (logoutKeys?.address !== address)
      logoutKeys = { address, source: remoteKeys(address, log, callServer) };
    const expected = { issuer: provider.issuers(metadata), audience: config.clientId };
    await login.sessions.endAll(
      ...(await readLogoutToken(token, logoutKeys.source, expected, call.deadline)),
    );
    count('logout', 'provider');
    return { status: 200, headers: {}, body: EMPTY };
  }

  login.answer('login', ['GET'], begin);
  login.answer('callback', ['GET', 'POST'], callback);
  login.answer('backchannel-logout', ['POST'], backchannelLogout);
  return login;
}
