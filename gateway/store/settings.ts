import type { z } from 'zod';
import { matching, oneOf, section, size } from '../config/fields.ts';

export type RedisConfig = z.output<typeof redis>;
export type OnStoreFailure = 'local' | 'deny';

export const redis = section({
  prefix: matching(/^[\w.:/@-]{1,64}$/, 'up to 64 letters, digits and . : / @ _ -, with no braces')
    .prefault('postern')
    .describe('The start of every key, so that several gateways can share one Redis.'),
  cacheSize: size.prefault('256mb').describe('The most that cache entries may take up in Redis.'),
});

export const onStoreFailure = oneOf(['local', 'deny'])
  .prefault('local')
  .describe('While Redis is unavailable: count on each node (local), or answer 503 (deny).');

export const STORE_LIMITS = {
  logins: size
    .prefault('256mb')
    .describe('The memory for logins on a node without Redis. It takes effect at a start.'),
};
