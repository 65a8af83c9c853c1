import type { Attributes, Context, Span } from '@opentelemetry/api';
import { isSecretName } from '../../core/secret-names.ts';
import { MASK, type Secrets } from '../../core/secrets.ts';
import { decodeQueryText } from '../../routing/url.ts';

/** OpenTelemetry's word for a value that is left out. */
const REDACTED = 'REDACTED';
/** A URL within a URL may have a signature of its own. */
const HAS_QUERY = /\?|%3f/i;
/** Where the HTTP instrumentation keeps its server span, which may not be the active one. */
const RPC_METADATA = Symbol.for('OpenTelemetry SDK Context Key RPC_METADATA');
const ACTIVE_SPAN = Symbol.for('OpenTelemetry Context Key SPAN');
/** The attributes that hold a request's path or whole URL, in the current and the older conventions. */
const URL_ATTRIBUTES = ['url.full', 'url.path', 'http.url', 'http.target'];

export function redactText(text: string, secrets: Secrets): string {
  return secrets.mask(text).replaceAll(MASK, REDACTED);
}

/** Hides the known secrets in every value, and leaves out the attributes that have none. */
export function redactAttributes(attributes: Attributes, secrets: Secrets): Attributes {
  const redacted: Attributes = {};
  for (const name in attributes) {
    const value = attributes[name];
    if (value === undefined) continue;
    redacted[name] = typeof value === 'string' ? redactText(value, secrets) : value;
  }
  return redacted;
}

/** Hides the values of `secretNames`, and of every parameter that is named like a secret. */
export function redactQuery(query: string, secretNames: string[] = []): string {
  const redactEntry = (entry: string) => {
    const [written = '', value = ''] = entry.split(/=(.*)/s);
    const name = decodeQueryText(written);
    const isSecret = secretNames.includes(name) || isSecretName(name, 'query') || HAS_QUERY.test(value);
    return isSecret ? `${written}=${REDACTED}` : entry;
  };
  return query.split('&').map(redactEntry).join('&');
}

export function redactUrl(url: string, secretNames?: string[]): string {
  const queryStart = url.indexOf('?') + 1;
  if (queryStart === 0) return url;
  return url.slice(0, queryStart) + redactQuery(url.slice(queryStart), secretNames);
}

/**
 * The app's instrumentation opens a span before the gateway sees the request, and notes the URL as it came,
 * with a signed URL's token or a login's code. This overwrites those attributes.
 */
export function redactAppSpans(context: Context, secrets: Secrets): void {
  const serverSpan: unknown = Object(context.getValue(RPC_METADATA)).span;
  for (const span of new Set([serverSpan, context.getValue(ACTIVE_SPAN)])) {
    if (!isReadableSpan(span)) continue;
    const urls: Attributes = {};
    for (const name of URL_ATTRIBUTES) {
      const url = span.attributes[name];
      if (typeof url === 'string') urls[name] = redactUrl(url);
    }
    const query = span.attributes['url.query'];
    if (typeof query === 'string') urls['url.query'] = redactQuery(query);
    span.setAttributes(redactAttributes(urls, secrets));
  }
}

/** The SDK's recording spans show their attributes. The API alone gives no way to read them. */
function isReadableSpan(span: unknown): span is Span & { attributes: Attributes } {
  return typeof span === 'object' && span !== null && 'attributes' in span && 'setAttributes' in span;
}
