import { z } from 'zod';
import { checkReference } from '../../config/context.ts';
import { routeFeature, type Traits, type Written } from '../../config/feature.ts';
import { flag, list, named, scalar, section, text } from '../../config/fields.ts';
import type { ConfigLocation } from '../../config/report.ts';
import type { RouteConfig } from '../../core/config.ts';
import type { Scalar } from '../../core/json.ts';
import { own } from '../../routing/url.ts';
import type { UpstreamConfig } from '../../upstream/settings.ts';
import { type AuthConfig, kindOf, securitySchemes } from './providers.ts';

export interface RouteAuth {
  name: string;
  provider: AuthConfig;
  /** All are needed. */
  scopes: string[];
  /** Each claim must equal, or as a list contain, one of its values. */
  claims: Record<string, Scalar[]>;
  /** A guest passes, with no user. */
  optional?: true;
}

const demands = {
  scopes: list(text).optional().describe('Scopes that the token must all have.'),
  claims: named(list(scalar))
    .optional()
    .describe('Claims that the caller must have; a list accepts any of its values.'),
};

export const authOptions = section(
  {
    use: text.describe('The name of an entry under "auth".'),
    optional: flag.optional().describe('Let guests pass too, with no user.'),
    ...demands,
  },
  ['scopes', 'claims'],
);

const keys = {
  auth: z
    .union([text.transform((use): z.output<typeof authOptions> => ({ use })), authOptions])
    .optional()
    .describe('Who may call: the name of an entry under "auth", or { use, scopes, claims }.'),
  ...demands,
};

function resolveRouteAuth(
  entry: Written<typeof keys>,
  location: ConfigLocation,
  providers: Record<string, AuthConfig>,
): RouteAuth | undefined {
  const { auth } = entry;
  for (const key of ['scopes', 'claims'] as const) {
    if (entry[key] && auth?.[key])
      location.at(key).error(`"${key}" is also given under "auth"`, 'Keep one of them.', 'key');
    if (entry[key] && !auth && !location.at('auth').broken)
      location.at(key).error(`"${key}" needs "auth"`, undefined, 'key');
  }
  if (!auth) return undefined;
  const use = location.at('auth', 'use');
  checkReference('auth', 'auth', auth.use, use.isWritten ? use : location.at('auth'));
  const provider = own(providers, auth.use);
  if (!provider) return undefined;
  const scopes = (auth.scopes ?? entry.scopes ?? []).flatMap((scope) =>
    scope.split(/[\s,]+/).filter(Boolean),
  );
  if (scopes.length > 0 && !kindOf(provider).hasScopes) {
    location.at('auth').error(`only a JWT has scopes, and "${auth.use}" is ${provider.kind} auth`);
  }
  if (auth.optional && kindOf(provider).isNeverOptional)
    location.at('auth', 'optional').error(`${provider.kind} auth cannot be optional`);
  const claims = auth.claims ?? entry.claims ?? {};
  if (auth.optional && (scopes.length > 0 || Object.keys(claims).length > 0)) {
    const message = `a guest passes without the ${scopes.length > 0 ? 'scopes' : 'claims'} that a user must have`;
    location
      .at('auth', 'optional')
      .warn(message, 'Remove "optional", or say who may call in "require".', 'key');
  }
  return {
    name: auth.use,
    provider,
    scopes,
    claims,
    optional: auth.optional || undefined,
  };
}

const NO_TOKEN_HINT = 'To call it without a token, add "credentials: false" to the proxy or step.';

/** The first upstream to which a handler sends the user's token, if there is any. */
export function tokenRecipient(
  { upstreams = [], anonymousUpstreams = [] }: Traits,
  settingsOf: (upstream: string) => UpstreamConfig | undefined,
): string | undefined {
  const isSentToken = (name: string) =>
    settingsOf(name)?.credentials === 'user' && !anonymousUpstreams.includes(name);
  return upstreams.find(isSentToken);
}

export const authFeature = routeFeature({
  keys,
  neverEmpty: Object.keys(keys),
  prepare({ auth }, { location, offered, config }) {
    if (auth || location.at('auth').broken) offered.user = true;
    const provider = auth && !auth.optional && own(config.auth, auth.use);
    if (provider && kindOf(provider).alwaysHasSubject) offered.certainClaims = ['sub'];
  },
  resolve(entry, draft) {
    const auth = resolveRouteAuth(entry, draft.location, draft.config.auth);
    if (draft.offered.user === true && !auth) draft.isUnsafe = true;
    return { auth };
  },
  check({ auth }, { traits, location, handlerKey = '', config }) {
    const name = traits && tokenRecipient(traits, (upstream) => config.upstreams[upstream]);
    if (name === undefined) return;
    const sends = `the upstream "${name}" is sent the caller's token`;
    if (!traits?.callsAsCaller)
      location.at(handlerKey).error(`${sends}, which only proxy and compose can do`, undefined, 'key');
    else if (!auth || !kindOf(auth.provider).hasToken)
      location
        .at(handlerKey)
        .error(`${sends}, so the route needs oidc, jwt or authjs auth, or a session`, NO_TOKEN_HINT, 'key');
  },
  keyed: ({ auth }) => ({ auth: auth && { ...auth, provider: undefined } }),
  errors: ({ auth }) =>
    auth ? ['unauthenticated', 'forbidden', ...(kindOf(auth.provider).errors ?? [])] : [],
  restricts: ({ auth }) => auth !== undefined,
  limitsCallers: ({ auth }) => auth !== undefined && !auth.optional,
  openApi: ({ auth }) => ({
    security: [
      ...(auth
        ? securitySchemes(auth.name, auth.provider).map(([scheme]) => ({ [scheme]: auth.scopes }))
        : []),
      ...(auth?.optional ? [{}] : []),
    ],
  }),
});

export function explainAuth({ auth }: RouteConfig): string | undefined {
  if (!auth) return undefined;
  const needs = [...auth.scopes, ...Object.keys(auth.claims)];
  const parts = [`auth ${auth.name} (${auth.provider.kind})`];
  if (auth.optional) parts.push('optional');
  if (needs.length > 0) parts.push(`needs ${needs.join(', ')}`);
  return parts.join(', ');
}
