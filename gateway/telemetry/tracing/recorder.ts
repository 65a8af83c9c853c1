import type { Attributes, SpanContext, SpanKind } from '@opentelemetry/api';
import { MASK, type Secrets } from '../../core/secrets.ts';

export const REDACTED = 'REDACTED';

/** Where spans are made: in the app's SDK, or by the gateway itself. Either masks all that it is given. */
export interface Recorder {
  /** `caller` is the span that a request's headers name. */
  start(name: string, kind: SpanKind, caller?: SpanContext, attributes?: Attributes): OpenSpan;
}

export interface OpenSpan {
  readonly isSampled: boolean;
  spanContext(): SpanContext;
  startChild(name: string, kind: SpanKind, attributes: Attributes): OpenSpan;
  /** With an `error.type` among the attributes, the span has failed. */
  end(attributes: Attributes): void;
}

export const masked = (text: string, secrets: Secrets): string =>
  secrets.mask(text).replaceAll(MASK, REDACTED);

/** One set of attributes from several, less those with no value. */
export function maskedAttributes(secrets: Secrets, ...sets: (Attributes | undefined)[]): Attributes {
  const all: Attributes = {};
  for (const set of sets) {
    for (const name in set) {
      const value = set[name];
      if (value !== undefined) all[name] = typeof value === 'string' ? masked(value, secrets) : value;
    }
  }
  return all;
}
