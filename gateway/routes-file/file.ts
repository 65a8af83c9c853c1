import { z } from 'zod';
import { checkPurgedRoutes } from '../cache/purge-settings.ts';
import { CACHE_LIMITS, cache } from '../cache/settings.ts';
import { resolveEach } from '../config/context.ts';
import { field, filled, integer, list, named, section, size, text, wait, words } from '../config/fields.ts';
import { addressRange, headerName } from '../config/network.ts';
import type { ConfigLocation } from '../config/report.ts';
import type { Config } from '../core/config.ts';
import { EXPRESSION_LIMITS } from '../expression/settings.ts';
import { functionsFile, resolveFunctions } from '../functions/settings.ts';
import { originOnly } from '../guards/auth/oidc/settings.ts';
import { loginPaths, provider, resolveProvider } from '../guards/auth/providers.ts';
import { BODY_LIMITS } from '../guards/body/settings.ts';
import { cors, resolveCors } from '../guards/cors/settings.ts';
import { rateLimit } from '../guards/rate-limit/settings.ts';
import { FAVICON_LIMITS } from '../handlers/favicon/settings.ts';
import { FETCH_LIMITS } from '../handlers/fetch/settings.ts';
import { REPLY_LIMITS } from '../handlers/forwarding/reply-settings.ts';
import { IMAGE_LIMITS } from '../handlers/image/settings.ts';
import { checkSessions } from '../handlers/sign-in/settings.ts';
import { redis, STORE_LIMITS } from '../store/settings.ts';
import { egressProxy, resolveEgress } from '../upstream/egress-settings.ts';
import { resolveUpstreams, UPSTREAM_LIMITS, upstream } from '../upstream/settings.ts';
import { traitsOf } from './features.ts';
import { PathTable } from './paths.ts';
import { checkPlainHttp } from './plain-http.ts';
import { routeResolver, routeSchema } from './route.ts';

export const version = field('1', { const: 1 }, (value) => {
  if (Number(value) !== 1) throw new Error('this release of Postern reads version 1 only');
  return 1;
});

export const include = list(text)
  .optional()
  .describe('More files of upstreams, auth and routes: paths or patterns, such as teams/*.yaml.');

const basePath = field('a path', { type: 'string' }, (value) => {
  const path = value.replace(/\/$/, '');
  if (value !== '' && /^(\/(?!\.\.?(\/|$))[\w.~@-]+)*$/.test(path)) return path;
  throw new Error('expected a plain path such as /api, or /');
});

const limits = section({
  url: size.prefault('8kb').describe('The longest request URL.'),
  headers: size
    .prefault('16kb')
    .describe(
      "The most that a request's headers may take up, under postern serve. It takes effect at a start.",
    ),
  ...BODY_LIMITS,
  ...REPLY_LIMITS,
  json: size.prefault('5mb').describe('The largest JSON that is parsed, from a caller or an upstream.'),
  jsonDepth: integer(1, 1000).prefault(64).describe('The deepest nesting of parsed JSON.'),
  ...IMAGE_LIMITS,
  ...FAVICON_LIMITS,
  ...FETCH_LIMITS,
  ...UPSTREAM_LIMITS,
  ...CACHE_LIMITS,
  ...STORE_LIMITS,
  ...EXPRESSION_LIMITS,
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
  publicUrl: filled(words(originOnly))
    .optional()
    .describe(
      'Where browsers reach the gateway, such as https://shop.example.com, or a list. Login needs it.',
    ),
  egressProxy: egressProxy
    .optional()
    .describe('An HTTP proxy for outbound calls. Default: none, whatever HTTPS_PROXY says.'),
  trustedProxies: words(addressRange).prefault([]).describe('Peers whose X-Forwarded-For is believed.'),
  clientAddressHeader: headerName
    .optional()
    .describe('The header in which a trusted proxy names the client, in place of X-Forwarded-For.'),
  cors: cors.optional().describe('Which other origins may call. Default: none.'),
  defaults: defaults.prefault({}).describe('Settings for routes that do not give their own.'),
  limits: limits.prefault({}).describe('Bounds on sizes and work.'),
  redis: redis.prefault({}).describe('How Redis is used when REDIS_URL is set.'),
  functions: functionsFile,
  include,
  upstreams: named(upstream).prefault({}).describe('The services that routes may call, by name.'),
  auth: named(provider).prefault({}).describe('Ways for callers to authenticate, by name.'),
  routes: named(routeSchema).prefault({}).describe('The routes, by name.'),
});

export type LimitsEntry = z.output<typeof limits>;
export type DefaultsEntry = z.output<typeof defaults>;
export type FileEntry = z.output<typeof routesFile>;

/** The schema that editors use for completion. */
export function editorSchema(): object {
  return {
    ...z.toJSONSchema(routesFile, { io: 'input', target: 'draft-7', unrepresentable: 'any' }),
    title: 'Postern routes file',
    patternProperties: { '^x-': { description: 'Ignored: a home for YAML anchors.' } },
  };
}

/** Applies defaults and checks everything that involves more than one value. */
export function resolveConfig(file: FileEntry, root: ConfigLocation): Config {
  checkProxies(file, root);
  const config: Config = {
    file: root.origin.file,
    basePath: file.basePath,
    publicUrl: file.publicUrl?.[0],
    publicUrls: file.publicUrl,
    egressProxy: resolveEgress(file.egressProxy, root.report.variables),
    trustedProxies: file.trustedProxies,
    clientAddressHeader: file.clientAddressHeader,
    cors: resolveCors(file.cors, root.at('cors')),
    limits: file.limits,
    redis: file.redis,
    upstreams: {},
    auth: resolveEach(file.auth, root.at('auth'), (entry, location, name) =>
      resolveProvider(entry, location, name, file.defaults),
    ),
    routes: {},
  };
  const paths = new PathTable();
  for (const [name, path] of loginPaths(config, root)) paths.reserve(path, `the login "${name}"`);
  config.upstreams = resolveUpstreams(file.upstreams, root.at('upstreams'));
  checkPlainHttp(config, root);
  config.routes = resolveEach(file.routes, root.at('routes'), routeResolver(config, file.defaults, paths));
  checkPurgedRoutes(config.routes, root.at('routes'), traitsOf);
  checkSessions(config, root);
  config.functions = resolveFunctions(file.functions, root);
  return config;
}

function checkProxies(file: FileEntry, root: ConfigLocation): void {
  if (file.trustedProxies.some((range) => range.endsWith('/0'))) {
    const message = 'every peer is trusted, so callers can choose their own address and escape rate limits';
    root.at('trustedProxies').warn(message, 'List only your load balancers.');
  }
  const addressHeader = root.at('clientAddressHeader');
  if (file.clientAddressHeader === 'forwarded')
    addressHeader.error('"Forwarded" is not read', 'Name a header that holds a plain address.');
  if (file.clientAddressHeader && file.trustedProxies.length === 0)
    addressHeader.warn('no peer is trusted, so this header is never read', 'Add "trustedProxies".');
}
