import {
  type Context,
  context,
  createTraceState,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  SpanStatusCode,
  type Tracer,
  type TracerProvider,
  trace,
} from '@opentelemetry/api';
import { LRUCache } from 'lru-cache';
import { isSecretName } from '../config/variables.ts';
import type { Call, HeaderMap } from '../core/call.ts';
import { MASK } from '../core/secrets.ts';
import type { AboutCall, ClientSpan, Trace } from '../core/trace.ts';
import { header } from '../http/headers.ts';
import { publicHost, publicScheme } from '../http/site.ts';
import { portOf } from '../http/url-parts.ts';
import { decodeQueryText } from '../routing/url.ts';
import type { Outcome } from './log.ts';
import type { TraceIds } from './trace-ids.ts';

const KNOWN_METHODS = new Set([
  'GET',
  'HEAD',
  'POST',
  'PUT',
  'DELETE',
  'CONNECT',
  'OPTIONS',
  'TRACE',
  'PATCH',
]);
const TRACEPARENT = /^(?!ff)[\da-f]{2}-((?!0{32})[\da-f]{32})-((?!0{16})[\da-f]{16})-([\da-f]{2})$/;
const PROVES_SOMETHING = /^(code|state|session_state|nonce|sig|jwt|awsaccesskeyid)$|token/i;
const REDACTED = 'REDACTED';

/** The same few origins recur, and parsing one is a tenth of the cost of a span. */
const servers = new LRUCache<string, { address?: string; port?: number }>({
  max: 100,
  memoMethod(origin) {
    const url = URL.parse(origin);
    return url ? { address: url.hostname, port: Number(portOf(url)) } : {};
  },
});

const nameOf = (method: string) => (KNOWN_METHODS.has(method) ? method : 'HTTP');
const methodAttributes = (method: string) =>
  KNOWN_METHODS.has(method)
    ? { 'http.request.method': method }
    : { 'http.request.method': '_OTHER', 'http.request.method_original': method };

export interface ServerSpan {
  trace: Trace;
  end(outcome: Outcome): void;
}

/** Records nothing, but upstreams and the log still learn of the trace. */
class Unsampled implements ServerSpan, Trace {
  readonly trace = this;
  readonly id: string;
  readonly #call: ClientSpan;

  constructor(id: string, traceparent: string) {
    this.id = id;
    this.#call = { traceparent };
  }

  client(): ClientSpan {
    return this.#call;
  }

  end(): void {}
}

/** Makes spans by OpenTelemetry's HTTP conventions. With no provider they go to the app's. */
export class Spans {
  /** For calls that no one request causes, such as those to a key server. */
  readonly background: Trace;
  readonly #tracer: Tracer;
  readonly #ids: TraceIds | undefined;
  readonly #mask: (text: string) => string;

  constructor(mask: (text: string) => string, provider: TracerProvider = trace, ids?: TraceIds) {
    this.#ids = ids;
    this.#tracer = provider.getTracer('postern');
    this.#mask = (text) => mask(text).replaceAll(MASK, REDACTED);
    this.background = {
      id: undefined,
      client: (request, about) => this.#client(ROOT_CONTEXT, undefined, request, about),
    };
  }

  /** `pattern` is the route's path with `basePath`, if the request has a route. */
  server(call: Call, route: string, pattern: string | undefined): ServerSpan {
    const { method, search } = call;
    const parent = parentOf(call.headers);
    const dropped = parent === ROOT_CONTEXT && this.#ids?.drawUnsampled();
    if (dropped) return new Unsampled(dropped, `00-${dropped}-${this.#ids?.generateSpanId()}-00`);
    const name = pattern ? `${nameOf(method)} ${pattern}` : nameOf(method);
    const span = this.#tracer.startSpan(name, { kind: SpanKind.SERVER }, parent);
    const id = span.spanContext().traceId;
    if (!span.isRecording()) return new Unsampled(id, traceparentOf(span));
    const inside = trace.setSpan(parent, span);
    return {
      trace: { id, client: (request, about) => this.#client(inside, route, request, about) },
      end: ({ status, error }) => {
        const userAgent = header(call.headers, 'user-agent');
        span.setAttributes({
          'url.path': this.#mask(call.path),
          'url.query': search ? this.#query(search) : undefined,
          'url.scheme': publicScheme(call),
          'http.route': pattern && this.#mask(pattern),
          'http.response.status_code': status,
          'client.address': call.address,
          'server.address': servers.memo(`http://${publicHost(call) ?? ''}`).address,
          'user_agent.original': userAgent && this.#mask(userAgent),
          'postern.route': route,
          'postern.cache': call.cacheResult,
          ...methodAttributes(method),
        });
        finish(
          span,
          status >= 500 || (error?.status ?? 0) >= 500 ? (error?.code ?? String(status)) : undefined,
        );
      },
    };
  }

  #client(
    parent: Context,
    route: string | undefined,
    { method, origin, path }: Parameters<Trace['client']>[0],
    about?: AboutCall,
  ): ClientSpan {
    const server = servers.memo(origin);
    const [pathname, search] = path.split(/\?(.*)/s);
    const attributes = {
      'server.address': server.address && this.#mask(server.address),
      'server.port': server.port,
      'url.full':
        this.#mask(origin + pathname) + (search ? `?${this.#query(search, about?.secretQuery)}` : ''),
      'http.request.resend_count': about?.resends || undefined,
      'postern.route': route,
      'postern.upstream': about?.upstream,
      'postern.step': about?.step,
      ...methodAttributes(method),
    };
    const span = this.#tracer.startSpan(nameOf(method), { kind: SpanKind.CLIENT, attributes }, parent);
    return {
      traceparent: traceparentOf(span),
      end(result) {
        if (typeof result === 'number') span.setAttribute('http.response.status_code', result);
        finish(span, typeof result === 'number' && result < 400 ? undefined : String(result));
      },
    };
  }

  #query(search: string, secretNames: string[] = []): string {
    const redact = (pair: string) => {
      const [written = '', value = ''] = pair.split(/=(.*)/s);
      const name = decodeQueryText(written);
      // A URL within the URL may have a signature of its own.
      const isSecret =
        secretNames.includes(name) ||
        isSecretName(name) ||
        PROVES_SOMETHING.test(name) ||
        /\?|%3f/i.test(value);
      return isSecret ? `${written}=${REDACTED}` : pair;
    };
    return this.#mask(search.split('&').map(redact).join('&'));
  }
}

/** The app's own span if it has one, and otherwise the caller's. */
function parentOf(headers: HeaderMap): Context {
  const active = context.active();
  const [, traceId, spanId = '', flags = ''] =
    (headers.traceparent && TRACEPARENT.exec(String(headers.traceparent))) || [];
  if (!traceId || trace.getSpan(active)) return active;
  const traceState = createTraceState(header(headers, 'tracestate'));
  return trace.setSpanContext(active, {
    traceId,
    spanId,
    traceFlags: Number.parseInt(flags, 16) & 1,
    isRemote: true,
    traceState,
  });
}

function traceparentOf(span: Span): string {
  const { traceId, spanId, traceFlags } = span.spanContext();
  return `00-${traceId}-${spanId}-0${traceFlags & 1}`;
}

function finish(span: Span, failure: string | undefined): void {
  if (failure) span.setAttribute('error.type', failure).setStatus({ code: SpanStatusCode.ERROR });
  span.end();
}
