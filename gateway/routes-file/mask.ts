import type { Config } from '../core/config.ts';
import { MASK, Secrets } from '../core/secrets.ts';

function mapValues<From, To>(record: Record<string, From>, change: (value: From) => To): Record<string, To> {
  return Object.fromEntries(Object.entries(record).map(([name, value]) => [name, change(value)]));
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
  };
  return JSON.parse(
    JSON.stringify(masked, (_, value: unknown) =>
      typeof value === 'string' ? known.mask(hide(value)) : value,
    ),
  );
}
