import type { Logger } from 'pino';
import { ApiError } from '../../client/error.ts';
import { isTextual } from '../../client/replies.ts';
import { buildUrl } from '../../client/url.ts';
import { discard, readBody } from '../../core/body.ts';
import type { Reply } from '../../core/call.ts';
import type { RouteRules } from '../../core/config.ts';
import { GatewayError } from '../../core/errors.ts';
import { isJsonType } from '../../core/json.ts';
import { toNodeStream, toWebStream } from '../../core/web-streams.ts';
import type { WorkServices } from '../../core/work-services.ts';
import type { Invocation } from '../../functions/invocation.ts';
import { withBigints, writeValue } from '../../functions/values.ts';
import { fromWebHeaders, mediaType, toWebHeaders } from '../../http/headers.ts';
import { isSuccess } from '../../http/status.ts';
import type { UpstreamCallOptions, UpstreamClient } from '../../public/functions.ts';
import { encode, own } from '../../routing/url.ts';
import type { Upstream } from '../../upstream/upstream.ts';
import { replyReader } from '../forwarding/reply-reader.ts';
import { upstreamSender, upstreamUrl } from './upstream-sender.ts';

const BODILESS_STATUSES = [204, 205, 304];

/** Returns a factory for one route's clients of one upstream. Each invocation gets a client of its own. */
export function upstreamClients(
  route: RouteRules,
  upstream: Upstream,
  { limits, holdMemory }: Pick<WorkServices, 'limits' | 'holdMemory'>,
  log: Logger,
) {
  const { config } = upstream;
  const send = upstreamSender(route, upstream, limits);
  const reader = replyReader(config.name, 'to a function', limits);
  const tooLarge = () =>
    new GatewayError(
      'upstream_failed',
      `A function made too large a body for the upstream "${config.name}".`,
    );

  return (invocation: Invocation): UpstreamClient => {
    const deadline = () => invocation.deadlineForCall(route.timeout);

    /** Sends one call. Its body is buffered, so that the call can be retried. */
    const exchange = async (input: string | URL | Request, init: RequestInit = {}): Promise<Reply> => {
      const isRequest = typeof input === 'object' && 'url' in input;
      const url = upstreamUrl(config, isRequest ? input.url : String(input));
      const options = { duplex: 'half', ...init };
      const request = new Request(isRequest ? input : url, options);
      const limit = { maxBytes: limits.result, deadline: deadline(), tooLarge };
      return send(invocation, {
        method: request.method.toUpperCase(),
        url,
        headers: fromWebHeaders(request.headers),
        body: request.body ? await readBody(toNodeStream(request.body), limit) : undefined,
        // `request.signal` would stop following its source once `request` is garbage-collected.
        signal: init.signal ?? (isRequest ? input.signal : undefined),
        followsRedirects: request.redirect === 'follow',
      });
    };

    const dataOf = async (reply: Reply): Promise<unknown> => {
      const held = holdMemory();
      try {
        const whole = await reader.whole(reply, deadline(), held.replies);
        const type = mediaType(whole.headers);
        if (whole.body.length === 0) return undefined;
        if (isJsonType(type)) return withBigints(held.parse(whole.body.length, () => reader.json(whole)));
        return isTextual(type) ? reader.text(whole) : new Blob([new Uint8Array(whole.body)], { type });
      } finally {
        held.release();
      }
    };

    const expectSuccess = async (method: string, path: string, options: UpstreamCallOptions = {}) => {
      const reply = await exchange(filledPath(path, options), initOf(method, options));
      if (isSuccess(reply.status)) return reply;
      const head = new Response(null, headOf(reply));
      throw new ApiError(head, await dataOf(reply).catch(() => undefined));
    };

    /**
     * A function may start two calls and await them in turn. If the first fails, or the caller leaves, nothing
     * awaits the second, and Node would end the process when it rejects.
     */
    const handled = <Result>(pending: Promise<Result>): Promise<Result> => {
      pending.catch(() => {
        const hasReturned = invocation.state === 'ended' && !invocation.reason;
        if (!hasReturned) return;
        const line = { requestId: invocation.call.id, route: route.name, upstream: config.name };
        log.warn(line, 'an upstream call failed after its function had returned; await each call');
      });
      return pending;
    };

    const caller =
      (method: string) =>
      <Data>(path: string, options?: UpstreamCallOptions) =>
        // The function states the reply's type, and nothing checks it at run time.
        handled(expectSuccess(method, path, options).then(dataOf)) as Promise<Data>;

    return {
      get: caller('GET'),
      post: caller('POST'),
      put: caller('PUT'),
      patch: caller('PATCH'),
      delete: caller('DELETE'),
      request: (method, path, options) => handled(expectSuccess(method, path, options).then(responseOf)),
      baseUrl: config.origin + config.basePath,
      fetch: (input, init) => handled(exchange(input, init).then(responseOf)),
    };
  };
}

/** Fills in OpenAPI's `{name}` as well as the client's `[name]`. */
function filledPath(path: string, options: UpstreamCallOptions): string {
  const params = withoutBigints(options.params);
  const filled = path.replace(/\{([\w.-]+)\}/g, (_, name: string) => {
    const text = String(own(params, name) ?? '');
    // `/users/` is another resource than `/users/7`.
    if (text === '') throw new TypeError(`The path parameter "${name}" has no value.`);
    return encode(text);
  });
  return buildUrl(filled, { params, query: withoutBigints(options.query) });
}

function withoutBigints(values: UpstreamCallOptions['query'] = {}) {
  const entries = Object.entries(values);
  return Object.fromEntries(
    entries.map(([name, value]) => [name, typeof value === 'bigint' ? String(value) : value]),
  );
}

function initOf(method: string, { json, body, signal, redirect, ...rest }: UpstreamCallOptions): RequestInit {
  const headers = new Headers(rest.headers);
  if (!headers.has('accept')) headers.set('accept', 'application/json');
  if (json !== undefined && !headers.has('content-type')) headers.set('content-type', 'application/json');
  return { method, headers, signal, redirect, body: json === undefined ? body : writeValue(json) };
}

function headOf({ status, headers }: Reply): ResponseInit {
  // A Response cannot hold a status above 599, and some vendors send one for a failure.
  return { status: status > 599 ? 502 : status, headers: toWebHeaders(headers) };
}

function responseOf(reply: Reply): Response {
  const { status, body } = reply;
  if (!BODILESS_STATUSES.includes(status))
    return new Response(Buffer.isBuffer(body) ? new Uint8Array(body) : toWebStream(body), headOf(reply));
  discard(body);
  return new Response(null, headOf(reply));
}
