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
  /** `REDIS_URL`. Unset or empty, the store lives in memory. */
  url: string | undefined;
  env: Env;
  redis: RedisConfig;
  log: Logger;
  /** The bytes that logins may take up without Redis. */
  loginMemory?: number;
}

/** Throws on a malformed URL. A Redis that does not answer within a second only makes it start degraded. */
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

/** The passwords for Redis, which the store itself never shows. */
export function storeSecrets(env: Env): string[] {
  const [, password] = /^[^/]*\/\/(?:[^:@]*:)?(.*)@/.exec(env.REDIS_URL ?? '') ?? [];
  // A password such as "redis" would be starred out of our own sentences, and so given away.
  return [password, env.REDIS_SENTINEL_PASSWORD].flatMap((secret) =>
    secret && !/^[a-z]{1,10}$/i.test(secret) ? secret : [],
  );
}
