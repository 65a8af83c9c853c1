import { catchAllName, parsePattern, type Segment } from '../../routing/pattern.ts';
import type { Site } from '../report.ts';
import type { RouteEntry } from '../schema/route.ts';
import type { AuthConfig, CorsConfig, HandlerConfig, Parameter, RouteConfig } from '../types.ts';
import { resolveRouteAuth } from './auth.ts';
import { resolveCompose } from './compose.ts';
import { type Context, checkName, soleChoice } from './context.ts';
import { checkExpression } from './expression.ts';
import { handlerParameters, type RouteTraits, resolveDestinations, resolveImage } from './media.ts';
import { resolveParams, resolveQuery } from './parameters.ts';
import type { PathTable } from './paths.ts';
import { resolveCache, resolveCors, resolvePurge, resolveRateLimit } from './policies.ts';
import { resolveSigned } from './signed.ts';
import { type Offered, resolveTarget } from './templates.ts';

const HANDLERS = ['proxy', 'compose', 'fetch', 'image', 'favicon', 'local'] as const;

export interface RouteContext extends Context {
  providers: Record<string, AuthConfig>;
  cors: CorsConfig | undefined;
  paths: PathTable;
}

export function resolveRoute(
  entry: RouteEntry,
  site: Site,
  name: string,
  context: RouteContext,
): RouteConfig | undefined {
  const { defaults, limits } = context.file;
  checkName(name, site);
  const methods = [
    ...new Set(entry.methods.flatMap((method) => (method === 'GET' ? ['GET', 'HEAD'] : method))),
  ];
  if (methods.length === 0) site.at('methods').error('the list is empty');
  const segments = site.at('path').attempt(() => parsePattern(entry.path));
  if (segments) context.paths.claim(name, segments, methods, site);

  const params = segments ? resolveParams(entry.params, segments, site.at('params')) : {};
  const query = resolveQuery(entry.query, handlerParameters(entry), site.at('query'));
  if (entry.body.schema) context.schemas.check(entry.body.schema, site.at('body', 'schema'));
  if (entry.response) context.schemas.check(entry.response, site.at('response'));

  const scope = scopeOf(entry, site, segments && params, query);
  const handler = resolveHandler(entry, site, scope, traitsOf(entry, site, segments), context);
  const inheritsCache = entry.cache === undefined && !entry.local && !entry.proxy?.websocket;
  const route = {
    name,
    description: entry.description,
    path: `/${entry.path.split('/').filter(Boolean).join('/')}`,
    methods,
    timeout: entry.timeout ?? defaults.timeout,
    idleTimeout: entry.idleTimeout ?? defaults.idleTimeout,
    cors: entry.cors === undefined ? context.cors : resolveCors(entry.cors, site.at('cors')),
    rateLimit: resolveRateLimit(entry.rateLimit, site.at('rateLimit'), scope.user === true, context),
    auth: resolveRouteAuth(entry, site, context.providers, context),
    signed: resolveSigned(entry, site, { name, params, query }),
    params,
    query,
    body: { schema: entry.body.schema, maxSize: entry.body.maxSize ?? limits.body },
    cache: inheritsCache
      ? resolveCache(defaults.cache, site.report.root.at('defaults', 'cache'), scope, context)
      : resolveCache(entry.cache, site.at('cache'), scope, context),
    shape: checkExpression(entry.shape, site.at('shape')),
    response: entry.response,
    purge: resolvePurge(entry, site.at('purge'), scope, context),
  };
  // A route whose auth could not be resolved must never come out as an open one.
  if (!handler || !segments || (scope.user === true && !route.auth)) return undefined;
  const resolved = { ...route, handler };
  checkCombinations(resolved, entry, site);
  return resolved;
}

/** Where a value is broken, the route gets the benefit of the doubt, so that one fault is told once. */
function traitsOf(entry: RouteEntry, site: Site, segments: Segment[] | undefined): RouteTraits {
  return {
    signed: Boolean(entry.signed) || site.at('signed').broken,
    hasCatchAll: !segments || catchAllName(segments) !== undefined,
  };
}

function scopeOf(
  entry: RouteEntry,
  site: Site,
  params?: Record<string, Parameter>,
  query?: Record<string, Parameter>,
): Offered {
  const hasBody = entry.body.schema || site.at('body').broken || site.at('body', 'schema').broken;
  return {
    params: params ? Object.keys(params) : true,
    query: query ? [...new Set([...Object.keys(query), ...site.at('query').writtenKeys])] : true,
    user: entry.auth || site.at('auth').broken ? true : 'the route has no "auth"',
    body: hasBody ? true : 'the route has no "body.schema"',
    steps: 'only a compose route has steps',
    item: 'only a step with "forEach" has an item',
  };
}

function resolveHandler(
  entry: RouteEntry,
  site: Site,
  scope: Offered,
  traits: RouteTraits,
  context: Context,
): HandlerConfig | undefined {
  const kind = soleChoice(entry, HANDLERS, site);
  if (!kind) return undefined;
  const place = site.at(kind);
  const { proxy, compose, fetch, image, favicon } = entry;
  if (proxy)
    return { kind: 'proxy', ...resolveTarget(proxy, place, scope, context), websocket: proxy.websocket };
  if (compose) return resolveCompose(compose, place, scope, context);
  if (fetch) return { kind: 'fetch', ...resolveDestinations(fetch, place, traits.signed) };
  if (image) return resolveImage(image, place, traits, context);
  if (favicon)
    return {
      kind: 'favicon',
      ...resolveDestinations(favicon, place, traits.signed),
      fallback: favicon.fallback,
    };
  return { kind: 'local' };
}

function checkCombinations(route: RouteConfig, entry: RouteEntry, site: Site): void {
  const { kind } = route.handler;
  if (route.shape && kind !== 'proxy' && kind !== 'compose') {
    site.at('shape').error(`"shape" works with proxy or compose, not with ${kind}`, undefined, 'key');
  }
  if (entry.proxy?.websocket && !route.methods.includes('GET')) {
    site.at('proxy', 'websocket').error('a WebSocket starts with a GET', 'Add GET to "methods".');
  }
  if (entry.cache && kind === 'local') {
    site.at('cache').error('a local route is answered by the app, so the gateway cannot cache it');
  } else if (entry.cache && !route.methods.includes('HEAD')) {
    site.at('cache').warn('only GET and HEAD are cached, and the route takes neither');
  }
  const isCostly = kind === 'image' || kind === 'favicon' || kind === 'fetch';
  if (isCostly && !route.signed && !route.auth && route.rateLimit.length === 0) {
    site.warn(`anyone can call this ${kind} route without limit`, 'Add "rateLimit", "signed" or "auth".');
  }
}
