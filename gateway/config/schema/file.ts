import { z } from 'zod';
import { provider } from './auth.ts';
import { field, integer, matching, named, section, size, wait, words } from './fields.ts';
import { addressRange } from './network.ts';
import { cache, cors, rateLimit } from './policies.ts';
import { route } from './route.ts';
import { upstream } from './upstream.ts';

const version = field('1', { const: 1 }, (value) => {
  if (Number(value) !== 1) throw new Error('this release of Postern reads version 1 only');
  return 1;
});

const basePath = field('a path', { type: 'string' }, (value) => {
  const path = value.replace(/\/$/, '');
  if (value !== '' && /^(\/(?!\.\.?(\/|$))[\w.~@-]+)*$/.test(path)) return path;
  throw new Error('expected a plain path such as /api, or /');
});

const limits = section({
  url: size.prefault('8kb').describe('The longest request URL.'),
  body: size.prefault('10mb').describe('The largest request body, for routes without body.maxSize.'),
  bufferedBodies: size
    .prefault('256mb')
    .describe('The most that request bodies held in memory take up together; more get 503.'),
  json: size.prefault('5mb').describe('The largest JSON that is parsed, from a caller or an upstream.'),
  jsonDepth: integer(1, 1000).prefault(64).describe('The deepest nesting of parsed JSON.'),
  imageSource: size.prefault('25mb').describe('The largest source image.'),
  imagePixels: integer(1)
    .prefault(50_000_000)
    .describe('The most pixels in a source image, over all frames.'),
  imageQueue: integer(0).prefault(64).describe('Resizes that may wait for a worker; more get 503.'),
  html: size.prefault('2mb').describe('How much of a page is read to find its icon.'),
  fetch: size.prefault('25mb').describe('The largest reply of a fetch route, once decompressed.'),
  redirects: integer(0, 20)
    .prefault(5)
    .describe('Redirects followed for a step, or for a URL that a caller supplies.'),
  cacheEntry: size.prefault('8mb').describe('The largest reply that is cached.'),
  memoryCache: size.prefault('128mb').describe('The size of the cache in memory, on each node.'),
  expressionTime: wait.prefault('1s').describe('How long one JSONata expression may run.'),
  expressionDepth: integer(1).prefault(200).describe('How deeply a JSONata expression may recurse.'),
});

const redis = section({
  prefix: matching(/^[\w.:/@-]{1,64}$/, 'up to 64 letters, digits and . : / @ _ -, with no braces')
    .prefault('postern')
    .describe('The start of every key, so that several gateways can share one Redis.'),
  cacheSize: size.prefault('256mb').describe('The most that cache entries may take up in Redis.'),
});

const defaults = section({
  timeout: wait.prefault('10s').describe("The deadline for everything up to the reply's headers."),
  idleTimeout: wait.prefault('60s').describe('The longest silence within a streamed body.'),
  rateLimit: rateLimit.optional().describe('A rate limit, counted for each route on its own.'),
  cache: cache.optional().describe('A cache setting. It does not apply to local or WebSocket routes.'),
});

export const routesFile = section({
  version: version.describe('The format of this file: 1.'),
  basePath: basePath.prefault('/api').describe('The path that all routes are under; "/" is allowed.'),
  trustedProxies: words(addressRange).prefault([]).describe('Peers whose X-Forwarded-For is believed.'),
  cors: cors.optional().describe('Which other origins may call. Default: none.'),
  defaults: defaults.prefault({}).describe('Settings for routes that do not give their own.'),
  limits: limits.prefault({}).describe('Bounds on sizes and work.'),
  redis: redis.prefault({}).describe('How Redis is used when REDIS_URL is set.'),
  upstreams: named(upstream).prefault({}).describe('The services that routes may call, by name.'),
  auth: named(provider).prefault({}).describe('Ways for callers to authenticate, by name.'),
  routes: named(route).prefault({}).describe('The routes, by name.'),
});

export type FileEntry = z.output<typeof routesFile>;

/** The schema that editors use for completion. */
export function editorSchema(): object {
  return {
    ...z.toJSONSchema(routesFile, { io: 'input', target: 'draft-7', unrepresentable: 'any' }),
    title: 'Postern routes file',
    patternProperties: { '^x-': { description: 'Ignored: a home for YAML anchors.' } },
  };
}
