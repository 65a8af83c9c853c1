import { type Attributes, createTraceState, type SpanContext, SpanKind } from '@opentelemetry/api';
import { LRUCache } from 'lru-cache';
import { isSecretName } from '../../config/variables.ts';
import type { Call, HeaderMap } from '../../core/call.ts';
import { remembered } from '../../core/remembered.ts';
import type { AboutCall, ClientSpan, Trace } from '../../core/trace.ts';
import { header } from '../../http/headers.ts';
import { publicHost, publicScheme } from '../../http/site.ts';
import { portOf } from '../../http/url-parts.ts';
import { decodeQueryText } from '../../routing/url.ts';
import type { Outcome } from '../log.ts';
import { type OpenSpan, REDACTED, type Recorder } from './recorder.ts';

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

/** The same few origins recur, and parsing one is a tenth of the cost of a span. */
const servers = new LRUCache<string, { address?: string; port?: number }>({ max: 100 });

function serverAt(origin: string) {
  const url = URL.parse(origin);
  return url ? { address: url.hostname, port: Number(portOf(url)) } : {};
}

const nameOf = (method: string) => (KNOWN_METHODS.has(method) ? method : 'HTTP');
const unlessKnown = (method: string) => (KNOWN_METHODS.has(method) ? undefined : method);

export interface ServerSpan {
  trace: Trace;
  end(outcome: Outcome): void;
}

/** Records nothing, but upstreams and the log still learn of the trace. */
class Unsampled implements ServerSpan, Trace {
  readonly trace = this;
  readonly id: string;
  readonly #call: ClientSpan;

  constructor(ids: SpanContext) {
    this.id = ids.traceId;
    this.#call = { traceparent: traceparentOf(ids) };
  }

  client(): ClientSpan {
    return this.#call;
  }

  end(): void {}
}

/** Names and describes spans by OpenTelemetry's HTTP conventions. */
export class Spans {
  /** For calls that no one request causes, such as those to a key server. */
  readonly background: Trace;
  readonly #recorder: Recorder;

  constructor(recorder: Recorder) {
    this.#recorder = recorder;
    this.background = {
      id: undefined,
      client: (request, about) =>
        clientSpan(
          recorder.start(nameOf(request.method), SpanKind.CLIENT, undefined, describe(request, about)),
        ),
    };
  }

  /** `pattern` is the route's path with `basePath`, if the request has a route. */
  server(call: Call, route: string, pattern: string | undefined): ServerSpan {
    const { method, search } = call;
    const name = pattern ? `${nameOf(method)} ${pattern}` : nameOf(method);
    const span = this.#recorder.start(name, SpanKind.SERVER, callerOf(call.headers));
    if (!span.isSampled) return new Unsampled(span.spanContext());
    return {
      trace: {
        id: span.spanContext().traceId,
        client: (request, about) =>
          clientSpan(
            span.startChild(nameOf(request.method), SpanKind.CLIENT, describe(request, about, route)),
          ),
      },
      end: ({ status, error }) =>
        span.end({
          'http.request.method': KNOWN_METHODS.has(method) ? method : '_OTHER',
          'http.request.method_original': unlessKnown(method),
          'url.path': call.path,
          'url.query': search ? redacted(search) : undefined,
          'url.scheme': publicScheme(call),
          'http.route': pattern,
          'http.response.status_code': status,
          'client.address': call.address,
          'server.address': remembered(servers, `http://${publicHost(call) ?? ''}`, serverAt).address,
          'user_agent.original': header(call.headers, 'user-agent'),
          'postern.route': route,
          'postern.cache': call.cacheResult,
          'error.type':
            Math.max(status, error?.status ?? 0) >= 500 ? (error?.code ?? String(status)) : undefined,
        }),
    };
  }
}

function describe(
  { method, origin, path }: Parameters<Trace['client']>[0],
  about?: AboutCall,
  route?: string,
): Attributes {
  const server = remembered(servers, origin, serverAt);
  const query = path.indexOf('?') + 1;
  return {
    'http.request.method': KNOWN_METHODS.has(method) ? method : '_OTHER',
    'http.request.method_original': unlessKnown(method),
    'server.address': server.address,
    'server.port': server.port,
    'url.full':
      origin + (query ? path.slice(0, query) + redacted(path.slice(query), about?.secretQuery) : path),
    'http.request.resend_count': about?.resends || undefined,
    'postern.route': route,
    'postern.upstream': about?.upstream,
    'postern.step': about?.step,
  };
}

function clientSpan(span: OpenSpan): ClientSpan {
  return {
    traceparent: traceparentOf(span.spanContext()),
    end(result) {
      const status = typeof result === 'number' ? result : undefined;
      span.end({
        'http.response.status_code': status,
        'error.type': status && status < 400 ? undefined : String(result),
      });
    },
  };
}

function redacted(search: string, secretNames: string[] = []): string {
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
  return search.split('&').map(redact).join('&');
}

function callerOf(headers: HeaderMap): SpanContext | undefined {
  const found = headers.traceparent && TRACEPARENT.exec(String(headers.traceparent));
  if (!found) return undefined;
  const [, traceId = '', spanId = '', flags = ''] = found;
  const traceState = createTraceState(header(headers, 'tracestate'));
  return { traceId, spanId, traceFlags: Number.parseInt(flags, 16) & 1, isRemote: true, traceState };
}

function traceparentOf({ traceId, spanId, traceFlags }: SpanContext): string {
  return `00-${traceId}-${spanId}-0${traceFlags & 1}`;
}
