import type { Config } from '../core/config.ts';
import { MASK, Secrets } from '../core/secrets.ts';

/** A copy that is safe to print. Whatever an upstream is sent with every call is hidden, secret or not. */
export function maskConfig(config: Config, secrets: readonly string[]): Config {
  const whole = new Set(secrets);
  const known = new Secrets(secrets);
  const sent = new Set<object>(
    Object.values(config.upstreams).flatMap(({ query, headers }) => [query, headers]),
  );
  function hide(this: object, _: string, value: unknown): unknown {
    if (typeof value !== 'string') return value;
    return sent.has(this) || whole.has(value) ? MASK : known.mask(value);
  }
  return JSON.parse(JSON.stringify(config, hide));
}
