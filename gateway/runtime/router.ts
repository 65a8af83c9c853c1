import { randomUUID } from 'node:crypto';
import { BufferShare } from '../core/buffers.ts';
import type { Call, HeaderMap, Incoming } from '../core/call.ts';
import type { Config } from '../core/config.ts';
import { Deadline } from '../core/deadline.ts';
import { GatewayError, toGatewayError } from '../core/errors.ts';
import { corsGuard, isPreflight, preflightReply } from '../guards/cors/guard.ts';
import type { CorsConfig } from '../guards/cors/settings.ts';
import { matchOverHttp } from '../guards/internal/hide.ts';
import { clientResolver } from '../http/client-address.ts';
import { header, without } from '../http/headers.ts';
import { withoutNamedHops } from '../http/hop-by-hop.ts';
import { Matcher } from '../routing/matcher.ts';
import { parsePattern } from '../routing/pattern.ts';
import { hasDotSegment } from '../routing/url.ts';
import { DEFAULT_TIMEOUT, type Endpoint, methodNotAllowed, notFound } from './endpoint.ts';
import { lookalikeFinder } from './lookalikes.ts';
import { withoutOwnCookies } from './own-cookies.ts';
import { compileFeatureEndpoint, compilePipeline } from './pipeline.ts';
import type { Services } from './services.ts';

export interface Routed {
  call: Call;
  endpoint: Endpoint;
  /** False when the gateway has nothing at this path, so that the app behind it may answer. */
  matched: boolean;
}

/** Finds the endpoint for a built-in path, given without `basePath`. */
export type BuiltIns = (path: string) => Endpoint | undefined;

const REQUEST_ID = /^[\w.:=+/-]{1,128}$/;
const UNMATCHED = '(unmatched)';

export type Router = (incoming: Incoming) => Routed;

/** Compiles one version of the routes file into a function that matches a request and creates its call. */
export function compileRouter(config: Config, services: Services, builtIns: BuiltIns): Router {
  const { basePath, limits, cors, clientAddressHeader } = config;
  const { endpointSuppliers } = services;
  const isLookalike = lookalikeFinder(config);
  const clientOf = clientResolver(config.trustedProxies, clientAddressHeader);
  const matcher = new Matcher<Endpoint>();
  for (const route of Object.values(config.routes)) {
    const pipeline = compilePipeline(route, services);
    const endpoint = { name: route.name, run: pipeline.run, rules: route, route, pipeline };
    matcher.add(parsePattern(route.path), route.methods, endpoint);
  }
  const internalEndpoints = new Map<string, Endpoint>();
  for (const supplied of endpointSuppliers.flatMap(({ endpoints }) => endpoints)) {
    const { path, methods, internal } = supplied;
    const endpoint = compileFeatureEndpoint(supplied, services);
    if (internal) internalEndpoints.set(path, endpoint);
    else matcher.add(parsePattern(path), methods, endpoint);
  }

  function route(incoming: Incoming): Routed {
    const { method } = incoming;
    const { address, proxied } = clientOf(incoming);
    const headers = trustedHeaders(incoming, proxied);
    const url = originForm(incoming.url);
    const queryStart = url.indexOf('?');
    const path = queryStart === -1 ? url : url.slice(0, queryStart);
    const { endpoint, matched, params = {}, remainder = '' } = find(incoming, url, path);
    const sentId = headers['x-request-id'];
    const id = typeof sentId === 'string' && REQUEST_ID.test(sentId) ? sentId : randomUUID();
    const call: Call = {
      id,
      incoming,
      method,
      path,
      headers,
      receivedAt: performance.now(),
      deadline: new Deadline(endpoint.rules?.timeout ?? DEFAULT_TIMEOUT),
      address,
      proxied,
      remainder,
      buffers: new BufferShare(services.memory.bodies, limits.bufferedBodies),
      verified: {
        params,
        query: {},
        search: queryStart === -1 ? '' : url.slice(queryStart + 1),
        user: undefined,
        credential: undefined,
        tokenSource: undefined,
        signedUrl: undefined,
        rawBody: undefined,
        json: undefined,
      },
      forReply: {
        headers: { 'x-request-id': id },
        cookies: [],
        cacheResult: undefined,
        builtFrom: undefined,
      },
      effects: { possible: 0 },
    };
    return { call, endpoint, matched };
  }

  /** Returns the request's headers without those that no handler or upstream may see. */
  function trustedHeaders(incoming: Incoming, proxied: boolean): HeaderMap {
    const headers = withoutOwnCookies(withoutNamedHops(incoming.headers), endpointSuppliers);
    // Only a trusted proxy may send the client address header. An upstream would believe a forged one.
    const isForged = !proxied && clientAddressHeader !== undefined && clientAddressHeader in headers;
    return isForged ? without(headers, (name) => name === clientAddressHeader) : headers;
  }

  function find({ method, headers, isInProcess }: Incoming, url: string, path: string): Found {
    const below = path.slice(basePath.length);
    const inside = path.startsWith(basePath) && (below === '' || below.startsWith('/'));
    try {
      if (!inside) throw notFound();
      if (url.length > limits.url)
        throw new GatewayError('url_too_long', `The URL is over ${limits.url} bytes long.`);
      if (hasDotSegment(path))
        throw new GatewayError('invalid_request', 'The path has a "." or ".." segment.');
      if (url.includes('#'))
        throw new GatewayError('invalid_request', 'The URL has a fragment; "#" is sent as %23.');
      const builtIn = builtIns(below);
      if (builtIn) return { endpoint: builtIn, matched: true };
      const internal = isInProcess ? internalEndpoints.get(below) : undefined;
      if (internal?.rules?.methods.includes(method)) return { endpoint: internal, matched: true };

      const preflight = isPreflight(method, headers) ? preflightFor(below, headers) : undefined;
      if (preflight) return { endpoint: preflight, matched: true };
      const match = isInProcess ? matcher.match(below, method) : matchOverHttp(matcher, below, method);
      if (!match) throw notFound();
      if (match.found) {
        const { value: endpoint, params, remainder } = match;
        if (endpoint.route && isLookalike(endpoint.route, below, method)) {
          throw new GatewayError('invalid_request', "The path is another spelling of a guarded route's.");
        }
        return { endpoint, matched: true, params, remainder };
      }
      const refusal = refuse(match.value.name, methodNotAllowed(match.allowed), match.value.rules?.cors);
      return { endpoint: refusal, matched: true };
    } catch (cause) {
      const error = toGatewayError(cause);
      return { endpoint: refuse(UNMATCHED, error, cors), matched: error.code !== 'not_found' };
    }
  }

  /** A preflight carries no credentials, so it is answered for the route that it asks about, before any guard. */
  function preflightFor(path: string, headers: Incoming['headers']): Endpoint | undefined {
    const match = matchOverHttp(matcher, path, header(headers, 'access-control-request-method') ?? '');
    if (!match) throw notFound();
    const { name, rules } = match.value;
    const cors = rules?.cors;
    if (!rules || !cors) return undefined;
    const methods = match.found ? rules.methods : match.allowed;
    return { name, run: (call) => preflightReply(call, cors, methods) };
  }

  return route;
}

export interface Found {
  endpoint: Endpoint;
  matched: boolean;
  params?: Record<string, string>;
  remainder?: string;
}

/**
 * Strips the scheme and host from a target such as `http://host/path`. HTTP requires servers to accept that
 * form.
 */
function originForm(url: string): string {
  return url.startsWith('/') ? url : url.replace(/^https?:\/\/[^/?#]*\/?/i, '/');
}

function refuse(name: string, error: GatewayError, cors: CorsConfig | undefined): Endpoint {
  return {
    name,
    run(call) {
      if (cors) corsGuard(cors)(call);
      throw error;
    },
  };
}
