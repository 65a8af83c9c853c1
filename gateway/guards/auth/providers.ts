import type { z } from 'zod';
import { checkName, soleChoice } from '../../config/context.ts';
import { section } from '../../config/fields.ts';
import type { ConfigLocation } from '../../config/report.ts';
import type { Config, Defaults } from '../../core/config.ts';
import { isMapping, type Json } from '../../core/json.ts';
import { apiKeyKind } from './api-key/settings.ts';
import { authjsKind } from './authjs/settings.ts';
import { jwtKind } from './jwt/settings.ts';
import type { ProviderKind } from './kind.ts';
import { LOGIN_ACTIONS, oidcKind } from './oidc/settings.ts';
import { SESSION_ACTIONS, sessionKind } from './session/settings.ts';
import { webhookKind } from './webhook/settings.ts';

const KINDS = {
  jwt: jwtKind,
  apiKey: apiKeyKind,
  webhook: webhookKind,
  oidc: oidcKind,
  authjs: authjsKind,
  session: sessionKind,
};
const KEYS = Object.keys(KINDS).filter((key): key is keyof typeof KINDS => key in KINDS);

export type AuthConfig = ReturnType<(typeof KINDS)[keyof typeof KINDS]['resolve']>;

export const kindOf = ({ kind }: Pick<AuthConfig, 'kind'>): ProviderKind<z.ZodType, AuthConfig> =>
  KINDS[kind];

export const provider = section(
  Object.fromEntries(KEYS.map((key) => [key, KINDS[key].schema.optional().describe(KINDS[key].description)])),
);

export function resolveProvider(
  entry: Record<string, unknown>,
  location: ConfigLocation,
  name: string,
  defaults: Defaults,
): AuthConfig | undefined {
  checkName(name, location);
  const kind = soleChoice(entry, KEYS, location);
  return kind && kindOf({ kind }).resolve(entry[kind], location.at(kind), defaults);
}

export function securitySchemes(name: string, config: AuthConfig): [string, Json][] {
  const schemes = Object.entries(kindOf(config).securitySchemes(config, name));
  return schemes.map(([ending, scheme]) => [name.replace(/[^\w-]/g, '_') + ending, scheme]);
}

/** Whether a cookie, which a browser sends unasked, is enough to authenticate. */
export function acceptsCookie(config: AuthConfig): boolean {
  return securitySchemes('', config).some(([, scheme]) => isMapping(scheme) && scheme.in === 'cookie');
}

/** The paths that logins answer, each with its entry's name. */
export function loginPaths(
  { auth, publicUrl }: Config,
  root: ConfigLocation,
): [name: string, path: string][] {
  const owners = new Map<string, string>();
  return Object.entries(auth).flatMap(([name, config]) => {
    if (config.kind !== 'oidc' && config.kind !== 'session') return [];
    const location = root.at('auth', name, config.kind);
    if (!publicUrl && !root.at('publicUrl').broken)
      location.error(
        'a login needs "publicUrl" at the top of the file',
        'For example https://shop.example.com.',
      );
    if (owners.has(config.path))
      location.error(`"${owners.get(config.path)}" has the same "path"`, 'Give each login its own.');
    owners.set(config.path, name);
    const actions = config.kind === 'oidc' ? LOGIN_ACTIONS : SESSION_ACTIONS;
    return actions.map((action): [string, string] => [name, `${config.path}/${action}`]);
  });
}
