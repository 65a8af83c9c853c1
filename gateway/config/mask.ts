import type { AuthConfig, Config } from './types.ts';

const MASK = '***';
/** Anything shorter turns up by chance in ordinary text, where starring it out would also give it away. */
const MIN_MASKED_LENGTH = 4;

const SECRET_NAME =
  /secret|passw|pwd|credential|authorization|signature|cookie|appid|(token|keys?|auth|pass)(?![a-z])/i;

/** Whether a key, header or variable is named like one that holds a secret. */
export function isSecretName(name: string): boolean {
  return SECRET_NAME.test(name);
}

const patterns = new WeakMap<readonly string[], RegExp>();

function patternOf(secrets: readonly string[]): RegExp {
  const spellings = secrets
    .filter((secret) => secret.length >= MIN_MASKED_LENGTH)
    .flatMap((secret) => [
      secret,
      JSON.stringify(secret).slice(1, -1),
      encodeURIComponent(Buffer.from(secret).toString()),
      new URLSearchParams({ s: secret }).toString().slice(2),
    ]);
  // Longest first, so that a secret which contains another leaves nothing behind.
  const choices = [...new Set(spellings)].sort((a, b) => b.length - a.length);
  return new RegExp(choices.map((text) => text.replace(/[^\w]/g, '\\$&')).join('|') || '(?!)', 'g');
}

/** Hides each secret as written, and as a URL or JSON would spell it. `secrets` must not change afterwards. */
export function maskText(text: string, secrets: readonly string[]): string {
  const pattern = patterns.get(secrets) ?? patternOf(secrets);
  patterns.set(secrets, pattern);
  return text.replace(pattern, MASK);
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
      typeof value === 'string' ? maskText(hide(value), secrets) : value,
    ),
  );
}
