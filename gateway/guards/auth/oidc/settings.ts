import type { z } from 'zod';
import { anyText, field, filled, named, oneOf, section, text, words } from '../../../config/fields.ts';
import { holdsSecret } from '../../../config/marks.ts';
import { httpUrl, isSafeUrl, parseHttpUrl } from '../../../config/network.ts';
import type { Site } from '../../../config/report.ts';
import { providerKind } from '../kind.ts';
import { loginKind, loginPath, sessionKeys } from '../login/settings.ts';

export const LOGIN_ACTIONS = ['login', 'callback', 'session', 'logout', 'backchannel-logout'] as const;
/** The gateway sets these itself for each login. */
const OWN_PARAMS = /^(client_id|redirect_uri|response_type|scope|state|nonce|code_challenge(_method)?)$/;

export const originOnly = field('a URL', { type: 'string' }, (value) => {
  const url = parseHttpUrl(value);
  if (url.href !== `${url.origin}/`) throw new Error('expected a scheme and a host, with no path');
  return url.origin;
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
      .prefault('post')
      .describe('How the secret is sent: in the form, as HTTP Basic, or not at all.'),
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
    tenants: filled(words(text))
      .optional()
      .describe('The accepted "tid" or "hd" claims. Needed with an issuer for many tenants.'),
    endpoints: section({
      authorization: httpUrl.describe('Where the browser signs in.'),
      token: httpUrl.describe('Where codes are redeemed.'),
      profile: httpUrl.describe('Answers JSON about the user, with "sub" or "id".'),
      revocation: httpUrl.optional().describe('Where tokens are revoked at logout.'),
    })
      .optional()
      .describe('For plain OAuth 2, in place of discovery.'),
  },
  ['tenants'],
);

export type OidcConfig = Omit<z.output<typeof oidc>, 'scopes'> & { kind: 'oidc'; scopes: string[] };

function resolveOidc(entry: z.output<typeof oidc>, site: Site): OidcConfig {
  const { issuer, endpoints, clientSecret, clientAuth, params, tenants } = entry;
  const lacks = (key: string) => !site.at(key).isWritten && !site.at(key).broken;
  if (lacks('issuer') && lacks('endpoints')) site.error('one of issuer, endpoints is needed');
  if (!clientSecret && clientAuth !== 'none' && !site.at('clientSecret').broken)
    site.error('"clientSecret" is missing', 'For a client without one, write "clientAuth: none".');
  for (const name of Object.keys(params))
    if (OWN_PARAMS.test(name))
      site.at('params', name).error(`the gateway sets "${name}" itself`, undefined, 'key');
  if (!tenants && /\/(common|organizations)\/v2\.0\/?$/.test(issuer ?? ''))
    site.at('issuer').error('this issuer signs in users of any tenant', 'List yours under "tenants".');
  if (![issuer, ...Object.values(endpoints ?? {})].every((url) => !url || isSafeUrl(url)))
    site.warn('tokens sent over plain http can be read on the way', 'Use https.');
  const scopes =
    entry.scopes?.flatMap((scope) => scope.split(/\s+/)) ?? (endpoints ? [] : ['openid', 'profile', 'email']);
  if (!endpoints && !scopes.includes('openid') && !site.at('endpoints').broken)
    site.at('scopes').error('"openid" must be among the scopes');
  return { kind: 'oidc', ...entry, scopes };
}

export const oidcKind = providerKind<typeof oidc, OidcConfig>({
  schema: oidc,
  description: 'Signs users in with OpenID Connect or OAuth 2, and keeps their tokens on the server.',
  resolve: resolveOidc,
  ...loginKind,
});
