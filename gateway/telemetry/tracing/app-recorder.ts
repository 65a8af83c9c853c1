import {
  type Attributes,
  type Context,
  context,
  ROOT_CONTEXT,
  SpanKind,
  SpanStatusCode,
  trace,
} from '@opentelemetry/api';
import type { Secrets } from '../../core/secrets.ts';
import { masked, maskedAttributes, type OpenSpan, type Recorder } from './recorder.ts';

/** Makes spans in the SDK that the app has registered. */
export function appRecorder(secrets: () => Secrets): Recorder {
  const tracer = trace.getTracer('postern');

  function open(parent: Context, name: string, kind: SpanKind, first?: Attributes): OpenSpan {
    const attributes = maskedAttributes(secrets(), first);
    const span = tracer.startSpan(masked(name, secrets()), { kind, attributes }, parent);
    return {
      isSampled: span.isRecording(),
      spanContext: () => span.spanContext(),
      startChild: (...child) => open(trace.setSpan(parent, span), ...child),
      end(last) {
        if (last['error.type']) span.setStatus({ code: SpanStatusCode.ERROR });
        span.setAttributes(maskedAttributes(secrets(), last)).end();
      },
    };
  }

  return {
    start(name, kind, caller, attributes) {
      // A call that no one request causes has no parent. A request is within the app's own span, if it has one.
      const active = kind === SpanKind.SERVER ? context.active() : ROOT_CONTEXT;
      const parent = caller && !trace.getSpan(active) ? trace.setSpanContext(active, caller) : active;
      return open(parent, name, kind, attributes);
    },
  };
}
