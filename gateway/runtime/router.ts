import { randomUUID } from 'node:crypto';
import { type BufferPool, BufferShare } from '../core/buffers.ts';
import type { Call, Incoming } from '../core/call.ts';
import type { Config } from '../core/config.ts';
import { Deadline } from '../core/deadline.ts';
import { GatewayError, toGatewayError } from '../core/errors.ts';
import { corsGuard, isPreflight, preflightReply } from '../guards/cors/guard.ts';
import type { CorsConfig } from '../guards/cors/settings.ts';
import { type Client, clientResolver } from '../http/client-address.ts';
import { header } from '../http/headers.ts';
import { withoutNamedHops } from '../http/hop-by-hop.ts';
import { Matcher } from '../routing/matcher.ts';
import { parsePattern } from '../routing/pattern.ts';
import { climbs } from '../routing/url.ts';
import { type Endpoint, methodNotAllowed, notFound } from './endpoint.ts';
import { Logins } from './logins.ts';
import { Lookalikes } from './lookalikes.ts';
import { compilePipeline } from './pipeline.ts';
import type { Services } from './services.ts';

export interface Routed {
  call: Call;
  endpoint: Endpoint;
  /** False when the path is none of the gateway's, so that an app behind it may have the request. */
  matched: boolean;
}

/** Finds the endpoint for a built-in path, given without `basePath`. */
export type BuiltIns = (path: string) => Endpoint | undefined;

const REQUEST_ID = /^[\w.:=+/-]{1,128}$/;
const DEFAULT_TIMEOUT = 10_000;
const UNMATCHED = '(unmatched)';

/** One version of the routes file, compiled. */
export class Router {
  readonly #config: Config;
  readonly #builtIns: BuiltIns;
  readonly #buffers: BufferPool;
  readonly #logins: Logins;
  readonly #matcher = new Matcher<Endpoint>();
  readonly #lookalikes: Lookalikes;
  readonly #clientOf: (incoming: Incoming) => Client;

  constructor(config: Config, services: Services, builtIns: BuiltIns) {
    this.#config = config;
    this.#builtIns = builtIns;
    this.#buffers = services.buffers;
    this.#logins = new Logins(config, services);
    this.#lookalikes = new Lookalikes(Object.values(config.routes));
    this.#clientOf = clientResolver(config.trustedProxies);
    for (const route of Object.values(config.routes)) {
      const pipeline = compilePipeline(route, services);
      this.#matcher.add(parsePattern(route.path), route.methods, {
        name: route.name,
        run: pipeline.run,
        route,
        pipeline,
      });
    }
  }

  route(incoming: Incoming): Routed {
    const { method } = incoming;
    const headers = this.#logins.withoutCookies(withoutNamedHops(incoming.headers));
    const url = originForm(incoming.url);
    const mark = url.indexOf('?');
    const path = mark === -1 ? url : url.slice(0, mark);
    const { endpoint, matched, params = {}, remainder = '' } = this.#find(incoming, url, path);
    const { address, proxied } = this.#clientOf(incoming);
    const sentId = headers['x-request-id'];
    const id = typeof sentId === 'string' && REQUEST_ID.test(sentId) ? sentId : randomUUID();
    const call: Call = {
      id,
      incoming,
      method,
      path,
      headers,
      deadline: new Deadline(endpoint.route?.timeout ?? DEFAULT_TIMEOUT),
      address,
      proxied,
      remainder,
      params,
      query: {},
      search: mark === -1 ? '' : url.slice(mark + 1),
      user: undefined,
      credential: undefined,
      signatureId: undefined,
      expiresAt: undefined,
      rawBody: undefined,
      json: undefined,
      replyHeaders: { 'x-request-id': id },
      cookies: [],
      effects: { possible: 0 },
      buffers: new BufferShare(this.#buffers, this.#config.limits.bufferedBodies),
      builtFrom: undefined,
      cacheResult: undefined,
    };
    return { call, endpoint, matched };
  }

  #find({ method, headers }: Incoming, url: string, path: string): Found {
    const { basePath, limits, cors } = this.#config;
    const below = path.slice(basePath.length);
    const inside = path.startsWith(basePath) && (below === '' || below.startsWith('/'));
    try {
      if (!inside) throw notFound();
      if (url.length > limits.url)
        throw new GatewayError('url_too_long', `The URL is over ${limits.url} bytes long.`);
      if (climbs(path)) throw new GatewayError('invalid_request', 'The path has a "." or ".." segment.');
      if (url.includes('#'))
        throw new GatewayError('invalid_request', 'The URL has a fragment; "#" is sent as %23.');
      const builtIn = this.#builtIns(below) ?? this.#logins.endpointAt(below);
      if (builtIn) return { endpoint: builtIn, matched: true };

      const preflight = isPreflight(method, headers) ? this.#preflight(below, headers) : undefined;
      if (preflight) return { endpoint: preflight, matched: true };
      const match = this.#matcher.match(below, method);
      if (!match) throw notFound();
      if (match.found) {
        const { value: endpoint, params, remainder } = match;
        if (endpoint.route && this.#lookalikes.evadesGuards(endpoint.route, below, method)) {
          throw new GatewayError('invalid_request', "The path is another spelling of a guarded route's.");
        }
        return { endpoint, matched: true, params, remainder };
      }
      const refusal = refuse(match.value.name, methodNotAllowed(match.allowed), match.value.route?.cors);
      return { endpoint: refusal, matched: true };
    } catch (cause) {
      const error = toGatewayError(cause);
      return { endpoint: refuse(UNMATCHED, error, cors), matched: error.code !== 'not_found' };
    }
  }

  /** A preflight carries no credentials, so it is answered for the route that it asks about, before any guard. */
  #preflight(path: string, headers: Incoming['headers']): Endpoint | undefined {
    const match = this.#matcher.match(path, header(headers, 'access-control-request-method') ?? '');
    const { route } = match?.value ?? {};
    const cors = route?.cors;
    if (!match || !cors) return undefined;
    const methods = match.found ? route.methods : match.allowed;
    return { name: route.name, run: (call) => preflightReply(call, cors, methods) };
  }
}

export interface Found {
  endpoint: Endpoint;
  matched: boolean;
  params?: Record<string, string>;
  remainder?: string;
}

/** A server must accept `GET http://host/path`, but the host in it chooses nothing here. */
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
