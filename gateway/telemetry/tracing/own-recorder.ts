import {
  type Attributes,
  type HrTime,
  type SpanContext,
  type SpanKind,
  SpanStatusCode,
  TraceFlags,
} from '@opentelemetry/api';
import type { Resource } from '@opentelemetry/resources';
import type { ReadableSpan, SpanProcessor } from '@opentelemetry/sdk-trace-base';
import type { Env } from '../../config/environment.ts';
import type { Secrets } from '../../core/secrets.ts';
import { childOf, firstSpanIds } from './ids.ts';
import { masked, maskedAttributes, type OpenSpan, type Recorder } from './recorder.ts';

// The SDK batches and sends these spans, but does not make them. Its tracer runs much code for each, which is
// slow when only some requests are sampled and that code is never warm. Here a request notes a few values, and
// the rest is worked out for a whole batch as it is sent.

const SCOPE = { name: 'postern' };
const NONE: never[] = [];

interface Destination {
  processor: SpanProcessor;
  resource: Resource;
  secrets(): Secrets;
}

export function ownRecorder(destination: Destination, env: Env): Recorder {
  const idsFor = firstSpanIds(env);
  return {
    start(name, kind, caller, attributes) {
      const ids = idsFor(caller);
      return ids.traceFlags === TraceFlags.SAMPLED
        ? new NotedSpan(destination, ids, caller, name, kind, attributes)
        : new DroppedSpan(ids);
    },
  };
}

class DroppedSpan implements OpenSpan {
  readonly isSampled = false;
  readonly #ids: SpanContext;

  constructor(ids: SpanContext) {
    this.#ids = ids;
  }

  spanContext(): SpanContext {
    return this.#ids;
  }

  startChild(): OpenSpan {
    return this;
  }

  end(): void {}
}

class NotedSpan implements OpenSpan, ReadableSpan {
  readonly isSampled = true;
  readonly kind: SpanKind;
  readonly parentSpanContext: SpanContext | undefined;
  readonly instrumentationScope = SCOPE;
  readonly links = NONE;
  readonly events = NONE;
  readonly droppedAttributesCount = 0;
  readonly droppedEventsCount = 0;
  readonly droppedLinksCount = 0;
  readonly ended = true;
  readonly #destination: Destination;
  /** Those of its own time, which a reload may retire before it is sent. */
  readonly #secrets: Secrets;
  readonly #ids: SpanContext;
  readonly #name: string;
  readonly #first: Attributes | undefined;
  readonly #startedAt = Date.now();
  readonly #clockAtStart = performance.now();
  #last: Attributes | undefined;
  #shown: Attributes | undefined;
  #took = 0;

  constructor(
    destination: Destination,
    ids: SpanContext,
    parent: SpanContext | undefined,
    name: string,
    kind: SpanKind,
    attributes: Attributes | undefined,
  ) {
    this.kind = kind;
    this.parentSpanContext = parent;
    this.#destination = destination;
    this.#secrets = destination.secrets();
    this.#ids = ids;
    this.#name = name;
    this.#first = attributes;
  }

  spanContext(): SpanContext {
    return this.#ids;
  }

  startChild(name: string, kind: SpanKind, attributes: Attributes): OpenSpan {
    return new NotedSpan(this.#destination, childOf(this.#ids), this.#ids, name, kind, attributes);
  }

  end(attributes: Attributes): void {
    this.#took = performance.now() - this.#clockAtStart;
    this.#last = attributes;
    this.#destination.processor.onEnd(this);
  }

  get name(): string {
    return masked(this.#name, this.#secrets);
  }

  get attributes(): Attributes {
    this.#shown ??= maskedAttributes(this.#secrets, this.#first, this.#last);
    return this.#shown;
  }

  get status() {
    return { code: this.#last?.['error.type'] ? SpanStatusCode.ERROR : SpanStatusCode.UNSET };
  }

  get resource(): Resource {
    return this.#destination.resource;
  }

  get startTime(): HrTime {
    return hrTime(this.#startedAt);
  }

  get endTime(): HrTime {
    return hrTime(this.#startedAt + this.#took);
  }

  get duration(): HrTime {
    return hrTime(this.#took);
  }
}

const hrTime = (ms: number): HrTime => [Math.trunc(ms / 1000), Math.trunc((ms % 1000) * 1e6)];
