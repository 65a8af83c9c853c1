import { EMPTY, readRequestBody } from '../../../core/body.ts';
import type { Call, Reply } from '../../../core/call.ts';
import { GatewayError, toGatewayError } from '../../../core/errors.ts';
import type { Limiter, OnceStore } from '../../../store/types.ts';
import type { CallServer } from '../../../upstream/server-calls.ts';
import { InvalidGrant } from '../login/issuer.ts';
import { Login, type LoginServices, redirect } from '../login/login.ts';
import { logoutTokenReceiver } from './backchannel.ts';
import { CallbackLimit } from './callback-limit.ts';
import { ProviderRefusal, withPageOrRedirect } from './failure.ts';
import { type Pending, PendingLogins } from './pending.ts';
import { Provider } from './provider.ts';
import type { OidcConfig } from './settings.ts';

const MAX_FORM = 64 * 1024;
/** What a link to the login may ask of the provider. */
const PASSED_ON = ['login_hint', 'screen_hint', 'prompt', 'max_age', 'acr_values', 'ui_locales'];
/** Marks a login that has been sent to `publicUrl`. Behind a proxy that rewrites Host, it would be sent for ever. */
const REDIRECTED = 'redirected';

export interface OidcServices extends LoginServices {
  limiter: Limiter;
  once: OnceStore;
  callServer: CallServer;
}

const queryOf = (call: Call) => new URLSearchParams(call.verified.search);
const formOf = async (call: Call) => new URLSearchParams(String(await readRequestBody(call, MAX_FORM)));

function isPrefetch({ headers }: Call): boolean {
  return /prefetch/.test(`${headers['sec-purpose']} ${headers.purpose}`) || 'next-router-prefetch' in headers;
}

/** A login for users who sign in at an identity provider. */
export function oidcLogin(name: string, config: OidcConfig, services: OidcServices): Login {
  const { site, count } = services;
  const loginPath = `${services.basePath}${config.path}/login`;
  const callbackUrl = (call: Call) => `${site.originOf(call)}${services.basePath}${config.path}/callback`;
  const failurePages = { site, loginPath, errorUrl: config.errorUrl };
  const provider = new Provider(name, config, services.callServer);
  const login = new Login(name, config, provider, services, afterLogout);
  const pendingLogins = new PendingLogins(login.cookies, site);
  const callbackLimit = new CallbackLimit(name, config.rateLimit, services.limiter);
  const receiveLogoutToken = logoutTokenReceiver(config, provider, services);

  async function begin(call: Call): Promise<Reply> {
    // Anything but a success makes the browser ask again when the link is followed.
    if (isPrefetch(call)) throw new GatewayError('invalid_request', 'A login is not prefetched.');
    const query = queryOf(call);
    // The cookie must be set on the origin that the provider sends the browser back to.
    if (!site.listedOrigin(call) && !query.has(REDIRECTED)) {
      query.set(REDIRECTED, '1');
      return redirect(302, `${site.firstOrigin}${loginPath}?${query}`);
    }

    try {
      await call.deadline.race(provider.discovery.metadata());
    } catch (error) {
      throw withPageOrRedirect(call, error, site.returnPath(call), failurePages);
    }
    const asked = Object.fromEntries(PASSED_ON.map((key) => [key, query.get(key) ?? undefined]));
    return redirect(302, await provider.loginUrl(callbackUrl(call), pendingLogins.begin(call), asked));
  }

  async function callback(call: Call): Promise<Reply> {
    // A POST from the provider's page comes without our Lax cookie, and the GET after it has it.
    if (call.method === 'POST') return redirect(303, `${callbackUrl(call)}?${await formOf(call)}`);
    const pending = pendingLogins.finish(call, queryOf(call).get('state') ?? '');
    const returnTo = pending?.returnTo ?? site.home;
    try {
      // The Back button and a reload ask for a callback that is over.
      const isRepeated = !pending && (await login.isSignedIn(call));
      if (!isRepeated) await callbackLimit.run(call, () => complete(call, pending));
      if (!isRepeated) count('login', 'ok');
      return redirect(303, site.originOf(call) + returnTo);
    } catch (error) {
      count('login', error instanceof InvalidGrant ? 'invalid_grant' : toGatewayError(error).code);
      throw withPageOrRedirect(call, error, returnTo, failurePages);
    }
  }

  async function complete(call: Call, pending: Pending | undefined): Promise<void> {
    const refusal = queryOf(call).get('error');
    if (refusal) throw new ProviderRefusal(refusal);
    if (!pending)
      throw new GatewayError(
        'invalid_request',
        `This login took too long, or was not started in this browser at ${site.originOf(call)}.`,
      );
    const record = await provider.redeem(new URL(`${callbackUrl(call)}?${call.verified.search}`), pending);
    if (!provider.userOf(record))
      throw new GatewayError('forbidden', "This account's tenant may not sign in here.");
    await login.signIn(call, record);
  }

  /** A caller with no login goes to the provider too, where they may still be signed in. */
  function afterLogout(call: Call, idToken: string | undefined): Promise<string> {
    const { afterLogoutUrl = site.home } = config;
    const isPath = afterLogoutUrl.startsWith('/');
    return provider.logoutUrl(idToken, isPath ? site.originOf(call) + afterLogoutUrl : afterLogoutUrl);
  }

  async function backchannelLogout(call: Call): Promise<Reply> {
    const token = (await formOf(call)).get('logout_token') ?? '';
    const { claim, value } = await receiveLogoutToken(token, call.deadline);
    await login.sessions.endAll(claim, value);
    count('logout', 'provider');
    return { status: 200, headers: {}, body: EMPTY };
  }

  login.answer('login', ['GET'], begin);
  login.answer('callback', ['GET', 'POST'], callback);
  login.answer('backchannel-logout', ['POST'], backchannelLogout);
  return login;
}
