import { formatDuration } from '../../config/values.ts';
import { discard } from '../../core/body.ts';
import type { Call, HeaderMap, PlannedCall, Reply } from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import { type ErrorCode, type GatewayError, isGatewayError } from '../../core/errors.ts';
import { header, isSafeMethod, without } from '../../http/headers.ts';
import { hasWholeBody, isBuffered } from '../../upstream/repeatable.ts';
import type { UpstreamRequest } from '../../upstream/types.ts';
import type { HandlerServices } from '../services.ts';
import { describeStatuses, type FallbackConfig } from './fallback-settings.ts';
import { createLeg, type Leg } from './leg.ts';
import type { ProxyConfig } from './settings.ts';

/** The errors that concern one upstream or the connection to it, so that another upstream may succeed. */
const UPSTREAM_FAULTS: ErrorCode[] = [
  'upstream_failed',
  'upstream_timeout',
  'circuit_open',
  'budget_exhausted',
  'overloaded',
  'store_unavailable',
];

// The cache holds one entry whichever upstream answered, and one upstream's validators mean nothing to the other.
const REVALIDATION = ['if-none-match', 'if-modified-since'];
const VALIDATORS = ['etag', 'last-modified'];

/** Calls a proxy's first upstream, and its fallback when that fails. */
export class Fallback {
  readonly leg: Leg;
  readonly #first: Leg;
  readonly #config: FallbackConfig;
  /** Set where the fallback's body is not the one that the first upstream was sent. */
  readonly #makeBody: Leg['makeBody'];
  readonly #route: RouteConfig;
  readonly #log: HandlerServices['log'];

  constructor(
    route: RouteConfig,
    proxy: ProxyConfig & { fallback: FallbackConfig },
    first: Leg,
    services: HandlerServices,
  ) {
    // If the route sets a header for the first upstream, the caller must not set it for the second.
    const ownHeaders = Object.keys(proxy.headers).map((name) => name.replaceAll('_', '-'));
    const withheld = ownHeaders.filter((name) => !name.startsWith('content-'));
    this.leg = createLeg(route, proxy.fallback, services, { websocket: proxy.websocket, withheld });
    this.#first = first;
    this.#config = proxy.fallback;
    this.#makeBody = proxy.fallback.body === proxy.body ? undefined : this.leg.makeBody;
    this.#route = route;
    this.#log = services.log;
  }

  /** Sends `request` to the first upstream, and makes a new one for the fallback if that fails. */
  async forward(call: Call, request: UpstreamRequest): Promise<Reply> {
    const writesBefore = call.effects.possible;
    let received: Reply;
    try {
      received = await this.#askFirst(call, request);
    } catch (error) {
      const mayHaveWritten = call.effects.possible > writesBefore;
      if (!isGatewayError(error) || !this.#takesOverAfter(error, mayHaveWritten)) throw error;
      if (call.deadline.reason || !canBeSentAgain(request)) throw error;
      return this.#askFallback(call, request, error.message);
    }
    if (!this.#config.on.includes(received.status) || !isBuffered(request))
      return this.#first.relay(call, request, received);
    discard(received.body);
    return this.#askFallback(
      call,
      request,
      `The upstream "${this.#first.upstream}" answered ${received.status}.`,
    );
  }

  /** What the two upstreams would be sent, as one set of headers that differs whenever either's does. */
  headersSent(call: Call): HeaderMap {
    const first = this.#first.requestFor(call).headers;
    const second = this.leg.requestFor(call).headers;
    const both = { ...first };
    for (const name in second) {
      const values = new Set([header(first, name), header(second, name)]);
      values.delete(undefined);
      if (values.size > 0) both[name] = [...values].join(', ');
    }
    return both;
  }

  describe(call: Call): PlannedCall {
    const { on, after } = this.#config;
    const cases = ['cannot be reached'];
    if (after !== undefined) cases.push(`takes over ${formatDuration(after)}`);
    if (on.length > 0) cases.push(`answers ${describeStatuses(on).join(', ')}`);
    const planned = this.leg.describe(call);
    const when = `only if "${this.#first.upstream}" ${cases.join(', or ')}`;
    return { ...planned, step: 'fallback', rules: [when, ...(planned.rules ?? [])] };
  }

  #askFirst(call: Call, request: UpstreamRequest): Promise<Reply> {
    const { after } = this.#config;
    // A streamed upload takes as long as its sender does, and cannot be taken back.
    if (after === undefined || !isBuffered(request)) return this.#first.send(call, request, call.deadline);
    return call.deadline.within(after, (deadline) => this.#first.send(call, request, deadline));
  }

  #takesOverAfter({ code, status }: GatewayError, mayHaveWritten: boolean): boolean {
    if (code === 'upstream_timeout' && this.#config.after !== undefined) return true;
    if (!UPSTREAM_FAULTS.includes(code)) return false;
    // A write whose connection broke may have been made. That is as much a risk as after a 502 from the upstream.
    return !mayHaveWritten || this.#config.on.includes(status);
  }

  async #askFallback(call: Call, failed: UpstreamRequest, reason: string): Promise<Reply> {
    const { leg } = this;
    const about = { requestId: call.id, route: this.#route.name, fallback: leg.upstream, reason };
    this.#log.warn(about, 'calling the fallback');
    const request = leg.requestFor(call);
    request.body = this.#makeBody ? await this.#makeBody(call) : failed.body;
    const isCached = this.#route.cache !== undefined && isSafeMethod(call.method);
    if (isCached) request.headers = without(request.headers, (name) => REVALIDATION.includes(name));
    const received = await leg.send(call, request, call.deadline);
    if (isCached) received.headers = without(received.headers, (name) => VALIDATORS.includes(name));
    return leg.relay(call, request, received);
  }
}

/** Whether the request's body can go to the fallback. A stream can only if none of it has been read. */
function canBeSentAgain(request: UpstreamRequest): boolean {
  const { body } = request;
  return body === undefined || Buffer.isBuffer(body) || (hasWholeBody(request) && !body.destroyed);
}
