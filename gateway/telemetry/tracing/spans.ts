import {
  type Attributes,
  type Context,
  context,
  createTraceState,
  isSpanContextValid,
  ROOT_CONTEXT,
  type Span,
  type SpanContext,
  SpanKind,
  SpanStatusCode,
  type Tracer,
  trace,
} from '@opentelemetry/api';
import type { Call, HeaderMap } from '../../core/call.ts';
import type { Secrets } from '../../core/secrets.ts';
import type { AboutCall, ClientSpan, Trace, TracedRequest } from '../../core/trace.ts';
import { header } from '../../http/headers.ts';
import {
  formatTraceparent,
  parseTraceparent,
  RANDOM_TRACE_ID,
  truncateTracestate,
} from '../../http/trace-context.ts';
import type { Outcome } from '../log.ts';
import { appContext } from './app-sdk.ts';
import { clientAttributes, clientResultAttributes, serverAttributes, spanName } from './attributes.ts';
import { redactAppSpans, redactAttributes, redactText } from './redaction.ts';

export interface ServerSpan {
  trace: Trace;
  end(outcome: Outcome): void;
}

/** What the client spans of one request, or of no request, have in common. */
interface Parent {
  context: Context;
  secrets: Secrets;
  caller?: SpanContext | undefined;
  route?: string;
}

/** Starts and ends spans with a tracer, which is the app's or the gateway's own. */
export class Spans {
  /** For calls that no one request causes, such as those to a key server. */
  readonly background: Trace;
  readonly #tracer: Tracer;
  readonly #secrets: () => Secrets;

  constructor(tracer: Tracer, secrets: () => Secrets) {
    this.#tracer = tracer;
    this.#secrets = secrets;
    this.background = {
      id: undefined,
      client: (request, about) => this.#client({ context: ROOT_CONTEXT, secrets: secrets() }, request, about),
    };
  }

  /** `pattern` is the route's path with `basePath`, if the request has a route. */
  server(call: Call, route: string, pattern: string | undefined): ServerSpan | undefined {
    // Taken now, since reloads may retire them before a long request ends.
    const secrets = this.#secrets();
    const ofApp = appContext();
    if (ofApp) redactAppSpans(ofApp, secrets);

    const caller = callerOf(call.headers);
    const outer = parentContext(caller);
    const name = redactText(spanName(call.method, pattern), secrets);
    const span = this.#tracer.startSpan(name, { kind: SpanKind.SERVER }, outer);
    // A tracer that is switched off for this request gives ids of all zeros, which must not be sent or logged.
    if (!isSpanContextValid(span.spanContext())) return undefined;
    if (!span.isRecording()) return new UnsampledSpan(span.spanContext(), caller);

    const { search } = call.verified;
    const parent = { context: trace.setSpan(outer, span), secrets, caller, route };
    return {
      trace: {
        id: span.spanContext().traceId,
        client: (request, about) => this.#client(parent, request, about),
      },
      end: (outcome) => endSpan(span, serverAttributes(call, search, pattern, outcome), secrets),
    };
  }

  #client(parent: Parent, request: TracedRequest, about: AboutCall | undefined): ClientSpan {
    const { secrets, caller, route } = parent;
    const attributes = redactAttributes(clientAttributes(request, about, route), secrets);
    const options = { kind: SpanKind.CLIENT, attributes };
    const span = this.#tracer.startSpan(spanName(request.method), options, parent.context);
    return {
      headers: traceHeaders(span.spanContext(), caller),
      end: (result) => endSpan(span, clientResultAttributes(result), secrets),
    };
  }
}

/** The short cut for a request that is not sampled: no attributes and no client spans, only ids to pass on. */
class UnsampledSpan implements ServerSpan, Trace {
  readonly trace = this;
  readonly id: string;
  readonly #everyCall: ClientSpan;

  constructor(ids: SpanContext, caller: SpanContext | undefined) {
    this.id = ids.traceId;
    this.#everyCall = { headers: traceHeaders(ids, caller) };
  }

  client(): ClientSpan {
    return this.#everyCall;
  }

  end(): void {}
}

function endSpan(span: Span, attributes: Attributes, secrets: Secrets): void {
  if (attributes['error.type']) span.setStatus({ code: SpanStatusCode.ERROR });
  span.setAttributes(redactAttributes(attributes, secrets));
  span.end();
}

/** The span that a request's headers name. */
function callerOf(headers: HeaderMap): SpanContext | undefined {
  const ids = parseTraceparent(headers.traceparent);
  if (!ids) return undefined;
  const state = header(headers, 'tracestate');
  const traceState = state ? createTraceState(truncateTracestate(state)) : undefined;
  return { ...ids, isRemote: true, traceState };
}

/** A request is within the app's own span if it has one, and otherwise within the caller's. */
function parentContext(caller: SpanContext | undefined): Context {
  const active = context.active();
  if (!caller) return active;
  const appSpan = trace.getSpanContext(active);
  return appSpan && isSpanContextValid(appSpan) ? active : trace.setSpanContext(active, caller);
}

function traceHeaders(ids: SpanContext, caller: SpanContext | undefined): ClientSpan['headers'] {
  if (!isSpanContextValid(ids)) return undefined;
  const { traceId, spanId } = ids;
  // The SDK keeps only the sampled flag.
  const inherited = caller?.traceId === traceId ? caller.traceFlags & RANDOM_TRACE_ID : 0;
  return {
    traceparent: formatTraceparent({ traceId, spanId, traceFlags: ids.traceFlags | inherited }),
    tracestate: ids.traceState?.serialize() || undefined,
  };
}
