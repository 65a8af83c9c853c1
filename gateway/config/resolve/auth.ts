import { MIN_KEY_BYTES } from '../environment.ts';
import type { Site } from '../report.ts';
import type { ProviderEntry } from '../schema/auth.ts';
import type { RouteEntry } from '../schema/route.ts';
import type { ApiKeyConfig, AuthConfig, JwtConfig, RouteAuth, WebhookConfig } from '../types.ts';
import { type Context, checkName, checkReference, soleChoice } from './context.ts';

type Entry<Kind extends keyof ProviderEntry> = NonNullable<ProviderEntry[Kind]>;

export function resolveProvider(entry: ProviderEntry, site: Site, name: string): AuthConfig | undefined {
  checkName(name, site);
  soleChoice(entry, ['jwt', 'apiKey', 'webhook'], site);
  if (entry.jwt) return resolveJwt(entry.jwt, site.at('jwt'));
  if (entry.apiKey) return resolveApiKey(entry.apiKey, site.at('apiKey'));
  return entry.webhook && resolveWebhook(entry.webhook, site.at('webhook'));
}

function resolveJwt(entry: Entry<'jwt'>, site: Site): JwtConfig {
  const { secret, ...rest } = entry;
  const keys = soleChoice(entry, ['secret', 'jwks'], site);
  secret?.forEach((value, index) => {
    if (Buffer.byteLength(value) < MIN_KEY_BYTES && !site.at('secret').broken) {
      site
        .at('secret', index)
        .error(`the secret is shorter than ${MIN_KEY_BYTES} bytes`, '`postern keygen` makes one.');
    } else if (value.includes('-----BEGIN')) {
      site.at('secret', index).error('a PEM key is not an HMAC secret', 'Give public keys through "jwks".');
    }
  });
  entry.algorithms?.forEach((algorithm, index) => {
    const needs = algorithm.startsWith('HS') ? 'secret' : 'jwks';
    if (keys && keys !== needs)
      site.at('algorithms', index).error(`${algorithm} needs "${needs}", not "${keys}"`);
  });
  if (entry.jwks && !entry.audience) {
    site.warn('tokens that this issuer made for other apps are accepted too', 'Set "audience".');
  }
  if (entry.jwks && !/^(https:|http:\/\/(localhost|127\.[\d.]+|\[::1\])[:/])/.test(entry.jwks)) {
    site.at('jwks').warn('keys fetched over plain http can be replaced on the way', 'Use https.');
  }
  return { kind: 'jwt', secrets: secret, ...rest };
}

function resolveApiKey(entry: Entry<'apiKey'>, site: Site): ApiKeyConfig {
  const holders = new Map<string, string>();
  for (const [holder, keys] of Object.entries(entry.keys)) {
    for (const key of keys) {
      const other = holders.get(key) ?? holder;
      holders.set(key, holder);
      if (other !== holder) site.at('keys', holder).error(`"${other}" has the same key`);
      if (!/^[!-~]([ -~]*[!-~])?$/.test(key)) {
        site.at('keys', holder).error('a key must be printable ASCII with no space or line break around it');
      }
    }
  }
  if (site.at('keys').writtenKeys.length === 0) {
    site.at('keys').error('there are no keys', 'Add a line such as "acme: ${ACME_KEY}".');
  }
  return { kind: 'apiKey', ...entry };
}

function resolveWebhook({ scheme, secret, tolerance }: Entry<'webhook'>, site: Site): WebhookConfig {
  if (
    scheme === 'standard' &&
    !secret.every((value) => /^((v1,)?whsec_)?[A-Za-z\d+/]{2,}={0,2}$/.test(value))
  ) {
    site.at('secret').error('a Standard Webhooks secret is base64, after an optional "whsec_"');
  }
  return { kind: 'webhook', scheme, secrets: secret, tolerance };
}

export function resolveRouteAuth(
  entry: RouteEntry,
  site: Site,
  providers: Record<string, AuthConfig>,
  context: Context,
): RouteAuth | undefined {
  const { auth } = entry;
  for (const key of ['scopes', 'claims'] as const) {
    if (entry[key] && auth?.[key])
      site.at(key).error(`"${key}" is also given under "auth"`, 'Keep one of them.', 'key');
    if (entry[key] && !auth && !site.at('auth').broken)
      site.at(key).error(`"${key}" needs "auth"`, undefined, 'key');
  }
  if (!auth) return undefined;
  checkReference(
    'auth',
    auth.use,
    site.at('auth', 'use').isWritten ? site.at('auth', 'use') : site.at('auth'),
    context,
  );
  const provider = Object.hasOwn(providers, auth.use) ? providers[auth.use] : undefined;
  if (!provider) return undefined;
  const scopes = (auth.scopes ?? entry.scopes ?? []).flatMap((scope) =>
    scope.split(/[\s,]+/).filter(Boolean),
  );
  if (scopes.length > 0 && provider.kind !== 'jwt') {
    site.at('auth').error(`only a JWT has scopes, and "${auth.use}" is ${provider.kind} auth`);
  }
  return { name: auth.use, provider, scopes, claims: auth.claims ?? entry.claims ?? {} };
}
