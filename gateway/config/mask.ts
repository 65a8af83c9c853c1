import { MASK, Secrets } from '../core/secrets.ts';
import type { AuthConfig, Config } from './types.ts';

const SECRET_NAME =
  /secret|passw|pwd|credential|authorization|signature|cookie|appid|(token|keys?|auth|pass)(?![a-z])/i;

/** Whether a key, header or variable is named like one that holds a secret. */
export function isSecretName(name: string): boolean {
  return SECRET_NAME.test(name);
}

function mapValues<From, To>(record: Record<string, From>, change: (value: From) => To): Record<string, To> {
  return Object.fromEntries(Object.entries(record).map(([name, value]) => [name, change(value)]));
}

function maskProvider(provider: AuthConfig): AuthConfig {
  const hide = (values: string[]) => values.map(() => MASK);
  if (provider.kind === 'apiKey') return { ...provider, keys: mapValues(provider.keys, hide) };
  return provider.secrets ? { ...provider, secrets: hide(provider.secrets) } : provider;
}

/** A copy that is safe to print. */
export function maskConfig(config: Config, secrets: readonly string[]): Config {
  const whole = new Set(secrets);
  const known = new Secrets(secrets);
  const hide = (value: string) => (whole.has(value) ? MASK : value);
  const masked: Config = {
    ...config,
    upstreams: mapValues(config.upstreams, (upstream) => ({
      ...upstream,
      query: mapValues(upstream.query, () => MASK),
      headers: mapValues(upstream.headers, () => MASK),
    })),
    auth: mapValues(config.auth, maskProvider),
    routes: mapValues(config.routes, (route) =>
      route.auth ? { ...route, auth: { ...route.auth, provider: maskProvider(route.auth.provider) } } : route,
    ),
  };
  return JSON.parse(
    JSON.stringify(masked, (_, value: unknown) =>
      typeof value === 'string' ? known.mask(hide(value)) : value,
    ),
  );
}
