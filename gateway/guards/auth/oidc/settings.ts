import type { z } from 'zod';
import {
  anyText,
  duration,
  field,
  filled,
  flag,
  named,
  oneOf,
  section,
  text,
  words,
} from '../../../config/fields.ts';
import { holdsSecret } from '../../../config/marks.ts';
import { httpUrl, isSafeUrl, parseHttpUrl } from '../../../config/network.ts';
import type { ConfigLocation } from '../../../config/report.ts';
import type { Rate } from '../../../config/values.ts';
import type { Defaults } from '../../../core/config.ts';
import type { OnStoreFailure } from '../../../store/settings.ts';
import { rateLimit } from '../../rate-limit/settings.ts';
import { providerKind } from '../kind.ts';
import { loginKind, loginPath, SITE_PATH, sessionKeys } from '../login/settings.ts';
import { IDENTITY_CLAIMS } from './claims.ts';

export const LOGIN_ACTIONS = ['login', 'callback', 'session', 'logout', 'backchannel-logout'] as const;
/** The gateway sets these itself for each login. */
const OWN_PARAMS = /^(client_id|redirect_uri|response_type|scope|state|nonce|code_challenge(_method)?)$/;

export const originOnly = field('a URL', { type: 'string' }, (value) => {
  const url = parseHttpUrl(value);
  if (url.href !== `${url.origin}/`) throw new Error('expected a scheme and a host, with no path');
  return url.origin;
});

const pathOrUrl = field('a path or a URL', { type: 'string' }, (value) => {
  // Kept as it is written, since a provider compares it with the one that was registered.
  const place = value.trim();
  if (!place.startsWith('/')) parseHttpUrl(place);
  else if (!SITE_PATH.test(place))
    throw new Error('expected a path on your site, such as /sign-in, or a URL');
  return place;
});

const oidc = section(
  {
    // Kept as it is written, since tokens must name it exactly.
    issuer: field('a URL', { type: 'string' }, (value) => parseHttpUrl(value) && value.trim())
      .optional()
      .describe("The provider's issuer URL, below which its settings are discovered."),
    clientId: text.describe("This app's id at the provider."),
    clientSecret: holdsSecret(text).optional().describe('Its secret.'),
    clientAuth: oneOf(['post', 'basic', 'none'])
      .optional()
      .describe('How the secret is sent. Default: post, or basic if the provider offers only that.'),
    scopes: words(text)
      .optional()
      .describe('The scopes to ask for. Default: openid, profile and email, or none with endpoints.'),
    params: named(anyText).prefault({}).describe('More login parameters, such as audience.'),
    path: loginPath.describe('Where login, callback, session and logout are, below basePath.'),
    session: section(sessionKeys).prefault({}).describe('How long a login lasts.'),
    internalUrl: originOnly
      .optional()
      .describe("Where the gateway reaches the issuer's host, if not where browsers do."),
    logoutUrl: httpUrl
      .optional()
      .describe("Where a logout sends the browser. Default: the provider's logout page."),
    afterLogoutUrl: pathOrUrl
      .optional()
      .describe("Where the provider sends the browser after a logout. Default: the app's front page."),
    errorUrl: pathOrUrl
      .optional()
      .describe('Where a failed login sends the browser, with ?error=CODE. Default: a plain page.'),
    revoke: flag
      .optional()
      .describe("Whether a logout revokes the login's tokens. Default: yes, except at Google."),
    clockTolerance: duration.prefault('30s').describe("Slack for the provider's clock."),
    accessClaims: words(text).optional().describe('Claims to take from the access token, if that is a JWT.'),
    rateLimit: rateLimit
      .optional()
      .describe("A limit on each address's failed callbacks. Default: defaults.rateLimit, or else 30/1m."),
    tenants: filled(words(text))
      .optional()
      .describe('The accepted "tid" or "hd" claims. Needed with an issuer for many tenants.'),
    endpoints: section({
      authorization: httpUrl.describe('Where the browser signs in.'),
      token: httpUrl.describe('Where codes are redeemed.'),
      profile: httpUrl
        .optional()
        .describe('Answers JSON about the user, with "sub" or "id". An ID token can stand in.'),
      revocation: httpUrl.optional().describe('Where tokens are revoked at logout.'),
    })
      .optional()
      .describe('In place of discovery, as for plain OAuth 2.'),
  },
  ['tenants'],
);

type OidcEntry = z.output<typeof oidc>;

export interface CallbackRate extends Rate {
  onStoreFailure: OnStoreFailure;
}

export interface OidcConfig extends Omit<OidcEntry, 'rateLimit' | 'endpoints'> {
  kind: 'oidc';
  /** `profile` is empty where the ID token alone names the user. */
  endpoints?: (NonNullable<OidcEntry['endpoints']> & { profile: string }) | undefined;
  scopes: string[];
  clientAuth: NonNullable<OidcEntry['clientAuth']>;
  /** If not, discovery may choose another. */
  isClientAuthWritten: boolean;
  revoke: boolean;
  rateLimit: CallbackRate[];
}

const USUAL_RATE: CallbackRate = { limit: 30, window: 60_000, onStoreFailure: 'local' };

function callbackRates(entry: OidcEntry, location: ConfigLocation, defaults: Defaults): CallbackRate[] {
  for (const [index, { by }] of (entry.rateLimit || []).entries())
    if (by !== 'ip')
      location.at('rateLimit', index, 'by').error('failed callbacks are counted by address only');
  const limits = entry.rateLimit ?? defaults.rateLimit;
  if (limits === undefined) return [USUAL_RATE];
  return (limits || []).map(({ limit, onStoreFailure }) => ({ ...limit, onStoreFailure }));
}

/** Revoking a token there ends the user's grant on every device. */
function isGoogle({ issuer, endpoints }: OidcEntry): boolean {
  return URL.parse(issuer ?? endpoints?.authorization ?? '')?.hostname === 'accounts.google.com';
}

function resolveOidc(entry: OidcEntry, location: ConfigLocation, defaults: Defaults): OidcConfig {
  const { issuer, endpoints, clientSecret, clientAuth, params, tenants, accessClaims = [] } = entry;
  const lacks = (key: string) => !location.at(key).isWritten && !location.at(key).broken;
  if (lacks('issuer') && lacks('endpoints')) location.error('one of issuer, endpoints is needed');
  if (!clientSecret && clientAuth !== 'none' && !location.at('clientSecret').broken)
    location.error('"clientSecret" is missing', 'For a client without one, write "clientAuth: none".');
  for (const name of Object.keys(params))
    if (OWN_PARAMS.test(name))
      location.at('params', name).error(`the gateway sets "${name}" itself`, undefined, 'key');
  if (!tenants && /\/(common|organizations)\/v2\.0\/?$/.test(issuer ?? ''))
    location.at('issuer').error('this issuer signs in users of any tenant', 'List yours under "tenants".');
  if (![issuer, ...Object.values(endpoints ?? {})].every((url) => !url || isSafeUrl(url)))
    location.warn('tokens sent over plain http can be read on the way', 'Use https.');
  const scopes =
    entry.scopes?.flatMap((scope) => scope.split(/\s+/)) ?? (endpoints ? [] : ['openid', 'profile', 'email']);
  if (!endpoints && !scopes.includes('openid') && !location.at('endpoints').broken)
    location.at('scopes').error('"openid" must be among the scopes');
  const hasIdToken = location.at('issuer').isWritten && scopes.includes('openid');
  if (endpoints && !endpoints.profile && !hasIdToken && !location.at('endpoints', 'profile').broken)
    location
      .at('endpoints')
      .error('"profile" is missing', 'To do without, give "issuer" and the "openid" scope.');
  for (const name of accessClaims)
    if (IDENTITY_CLAIMS.includes(name))
      location.at('accessClaims').error(`"${name}" is taken from the ID token only`);
  return {
    kind: 'oidc',
    ...entry,
    endpoints: endpoints && { ...endpoints, profile: endpoints.profile ?? '' },
    scopes,
    clientAuth: clientAuth ?? 'post',
    isClientAuthWritten: clientAuth !== undefined,
    revoke: entry.revoke ?? !isGoogle(entry),
    rateLimit: callbackRates(entry, location, defaults),
  };
}

export const oidcKind = providerKind<typeof oidc, OidcConfig>({
  schema: oidc,
  description: 'Signs users in with OpenID Connect or OAuth 2, and keeps their tokens on the server.',
  resolve: resolveOidc,
  ...loginKind,
});
