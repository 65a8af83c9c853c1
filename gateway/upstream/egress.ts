import { request as plainRequest } from 'node:http';
import { request as secureRequest } from 'node:https';
import { isIP, type LookupFunction, type Socket } from 'node:net';
import { unescape as decodeLeniently } from 'node:querystring';
import { LRUCache } from 'lru-cache';
import type * as undici from 'undici';
import { discard } from '../core/body.ts';
import type { Reply } from '../core/call.ts';
import type { Deadline } from '../core/deadline.ts';
import { codeOf } from '../core/errors.ts';
import { header, withHeaders } from '../http/headers.ts';
import { isSuccess } from '../http/status.ts';
import { portOf, unbracketed } from '../http/url-parts.ts';
import type { EgressConfig } from './egress-settings.ts';
import { exchange } from './exchange.ts';
import { NOT_PROXIED } from './failures.ts';
import { isExcepted } from './no-proxy.ts';
import type { OutboundRequest } from './transport.ts';
import { buildConnector, Pool } from './undici.ts';

/** The statuses with which a proxy refuses CONNECT to a port. */
const NO_TUNNELS_HERE = new Set([400, 403, 404, 405, 501]);
const MAX_REFUSALS = 1000;
/** A proxy's rules can change, so a tunnel is asked for again after this many milliseconds. */
const REFUSAL_LIFETIME = 60_000;
/** Matches Squid's `X-Squid-Error` for a request that it did not pass on. */
const SQUID_SENT_NOTHING = /^ERR_(ACCESS_DENIED|CONNECT_FAIL|DNS_FAIL)\b/;

interface ProxyOptions {
  /** The timeout for connecting to the proxy. */
  timeout: number;
  /**
   * The address guard's lookup. If set, the proxy is given the checked address, since it might resolve the
   * name differently.
   */
  guard: LookupFunction | undefined;
  pooling: undici.Pool.Options;
}

/** A request that the proxy did not pass on. `status` is its answer, if it gave one. */
class NotProxied extends Error {
  readonly code = NOT_PROXIED;
  /** Whether the proxy was reached and turned the request down, by its answer or by hanging up. */
  readonly isNotOffered: boolean;

  constructor(status: number | undefined, cause?: unknown) {
    super(`the egress proxy ${status ? `answered ${status}` : `could not be reached (${codeOf(cause)})`}`);
    this.isNotOffered = status ? NO_TUNNELS_HERE.has(status) : codeOf(cause) === 'ECONNRESET';
  }
}

/**
 * Sends requests through an HTTP proxy. A CONNECT tunnel is tried first, since some proxies offer nothing
 * else, and it keeps `Host` and `Upgrade`. If the proxy refuses a tunnel, plain http is sent as an ordinary
 * proxied request.
 */
export class EgressProxy {
  readonly #url: URL;
  readonly #except: string[];
  readonly #options: ProxyOptions;
  readonly #login: Record<string, string> = {};
  /** Connections to the proxy itself, for ordinary proxied requests. Idle ones close by themselves. */
  readonly #pool: undici.Dispatcher;
  /** The origins to which the proxy has refused a tunnel, and passed an ordinary request. */
  readonly #withoutTunnel = new LRUCache<string, true>({ max: MAX_REFUSALS, ttl: REFUSAL_LIFETIME });

  constructor({ url, except }: EgressConfig, options: ProxyOptions) {
    this.#url = new URL(url);
    this.#except = except;
    this.#options = options;
    const { origin, username, password } = this.#url;
    if (username) {
      const login = Buffer.from(decodeLeniently(`${username}:${password}`)).toString('base64');
      this.#login['proxy-authorization'] = `Basic ${login}`;
    }
    this.#pool = new Pool(origin, { ...options.pooling, connect: proxyConnector(options.timeout) });
  }

  /** Makes `direct` connect through a tunnel, except to the hosts that are reached without the proxy. */
  tunnelling(direct: undici.buildConnector.connector): undici.buildConnector.connector {
    return (options, done) => {
      const { hostname, protocol } = options;
      const port = portOf(options);
      if (isExcepted(this.#except, hostname, port)) return direct(options, done);
      this.#hostToAskFor(hostname)
        .then((host) => this.#openTunnel(`${host}:${port}`))
        .then((socket) =>
          protocol === 'https:' ? direct({ ...options, httpSocket: socket }, done) : done(null, socket),
        )
        .catch((error) => done(error, null));
    };
  }

  /**
   * Sends a request by a tunnel or as a proxied request. `tunnels` is a dispatcher that connects by
   * `tunnelling`.
   */
  async send(request: OutboundRequest, deadline: Deadline, tunnels: undici.Dispatcher): Promise<Reply> {
    const url = new URL(request.origin);
    if (url.protocol === 'https:' || isExcepted(this.#except, url.hostname, portOf(url))) {
      return exchange(tunnels, request, deadline);
    }
    if (this.#withoutTunnel.has(url.origin)) return this.#sendAsProxiedRequest(request, url, deadline);
    try {
      return await exchange(tunnels, request, deadline);
    } catch (error) {
      if (!(error instanceof NotProxied && error.isNotOffered)) throw error;
    }
    const reply = await this.#sendAsProxiedRequest(request, url, deadline);
    // Remember this only after a success. An error may come from a proxy that only tunnels, and refused just
    // this once.
    if (reply.status < 400) this.#withoutTunnel.set(url.origin, true);
    return reply;
  }

  disconnect(): void {
    this.#pool.destroy(() => {});
  }

  async #sendAsProxiedRequest(request: OutboundRequest, url: URL, deadline: Deadline): Promise<Reply> {
    const host = await deadline.race(this.#hostToAskFor(url.hostname));
    const authority = url.port ? `${host}:${url.port}` : host;
    const headers = withHeaders(request.headers, {
      ...this.#login,
      host: request.headers.host ?? url.host,
      // Bypass the proxy's cache, which purges do not reach and which cannot tell users apart.
      'cache-control': 'no-cache, no-store',
    });
    const proxied = {
      ...request,
      origin: this.#url.origin,
      path: `http://${authority}${request.path}`,
      headers,
    };
    const reply = await exchange(this.#pool, proxied, deadline);
    if (!isProxysRefusal(reply)) return reply;
    discard(reply.body);
    throw new NotProxied(reply.status);
  }

  /** The host to name to the proxy: a name or an address, as it is written in a URL. */
  async #hostToAskFor(hostname: string): Promise<string> {
    const { guard } = this.#options;
    let host = unbracketed(hostname);
    if (guard && !isIP(host)) host = await addressOf(host, guard);
    return isIP(host) === 6 ? `[${host}]` : host;
  }

  #openTunnel(authority: string): Promise<Socket> {
    const { protocol, hostname, port } = this.#url;
    const host = unbracketed(hostname);
    return new Promise((resolve, reject) => {
      (protocol === 'https:' ? secureRequest : plainRequest)({
        host,
        port,
        // Name the proxy here, or its certificate would be checked against the `Host` header.
        servername: isIP(host) ? '' : host,
        method: 'CONNECT',
        path: authority,
        headers: { host: authority, ...this.#login },
        agent: false,
        signal: AbortSignal.timeout(this.#options.timeout),
      })
        .on('error', (error) => reject(new NotProxied(undefined, error)))
        .on('connect', ({ statusCode = 0 }, socket) => {
          if (isSuccess(statusCode)) return resolve(socket.setNoDelay());
          socket.destroy();
          reject(new NotProxied(statusCode));
        })
        .end();
    });
  }
}

/** Connects to the proxy itself, which gets none of the upstream's certificates. */
function proxyConnector(timeout: number): undici.buildConnector.connector {
  const connect = buildConnector({ timeout });
  // Drop undici's `servername`, or the proxy's certificate would be checked against the `Host` header.
  return ({ servername: _, ...options }, done) =>
    connect(options, (error, socket) => {
      if (socket) done(null, socket);
      else done(new NotProxied(undefined, error), null);
    });
}

function isProxysRefusal({ status, headers }: Reply): boolean {
  if (status === 407) return true;
  return status >= 400 && SQUID_SENT_NOTHING.test(header(headers, 'x-squid-error') ?? '');
}

function addressOf(name: string, lookup: LookupFunction): Promise<string> {
  return new Promise((resolve, reject) =>
    lookup(name, {}, (error, address) => (error ? reject(error) : resolve(String(address)))),
  );
}
