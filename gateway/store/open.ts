import type { Logger } from 'pino';
import type { Env } from '../config/environment.ts';
import { LocalAllowances } from './local-allowances.ts';
import { LocalLimiter } from './local-limiter.ts';
import { LocalLogins } from './local-logins.ts';
import { LocalOnce } from './local-once.ts';
import { LocalPlaces } from './local-places.ts';
import { PurgeHistory } from './purge-history.ts';
import { parseRedisUrl } from './redis/url.ts';
import type { RedisConfig } from './settings.ts';
import type { Store } from './types.ts';

export interface StoreOptions {
  /** The value of `REDIS_URL`. If it is unset or empty, the store lives in memory. */
  url: string | undefined;
  env: Env;
  redis: RedisConfig;
  log: Logger;
  /** The bytes that logins may take up without Redis. */
  loginMemory?: number;
}

/**
 * Opens the store, and throws if the URL is malformed. If Redis does not answer within a second, the store
 * starts in the `down` state and keeps trying to connect.
 */
export async function openStore({ url, env, redis, log, loginMemory = 1 }: StoreOptions): Promise<Store> {
  if (url) {
    const redisUrl = parseRedisUrl(url, env);
    const { openRedisStore } = await import('./redis/store.ts');
    return openRedisStore(redisUrl, redis, log);
  }
  return {
    limits: new LocalLimiter(),
    budgets: new LocalLimiter(),
    allowances: new LocalAllowances(),
    places: new LocalPlaces(),
    purges: new PurgeHistory(),
    logins: new LocalLogins(loginMemory),
    once: new LocalOnce(),
    cache: undefined,
    state: () => 'memory',
    close: async () => {},
  };
}

/** Returns the Redis passwords, for the log to mask. */
export function storeSecrets(env: Env): string[] {
  const [, password] = /^[^/]*\/\/(?:[^:@]*:)?(.*)@/.exec(env.REDIS_URL ?? '') ?? [];
  const passwords = [password, env.REDIS_SENTINEL_PASSWORD].flatMap((secret) => secret || []);
  // Masking a plain word such as "redis" would star it out of ordinary log messages, and so reveal it.
  const isPlainWord = (secret: string) => /^[a-z]{1,10}$/i.test(secret);
  return passwords.filter((secret) => !isPlainWord(secret));
}
