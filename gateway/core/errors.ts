import type { ErrorCode, FieldError } from '../public/errors.ts';

export type { ErrorCode, FieldError };

const CATALOGUE: Record<ErrorCode, [status: number, title: string]> = {
  invalid_request: [400, 'Invalid request'],
  // A function chooses the status.
  rejected: [400, 'Request rejected'],
  unauthenticated: [401, 'Authentication required'],
  forbidden: [403, 'Forbidden'],
  signature_missing: [403, 'Signature missing'],
  signature_invalid: [403, 'Signature invalid'],
  signature_expired: [403, 'Signature expired'],
  signature_used: [403, 'Signature used'],
  destination_forbidden: [403, 'Destination forbidden'],
  not_found: [404, 'Not found'],
  method_not_allowed: [405, 'Method not allowed'],
  request_timeout: [408, 'Request timed out'],
  too_large: [413, 'Too large'],
  url_too_long: [414, 'URL too long'],
  unsupported_media: [415, 'Unsupported media type'],
  unusable_image: [422, 'Unusable image'],
  rate_limited: [429, 'Too many requests'],
  headers_too_large: [431, 'Headers too large'],
  // This code is only logged and counted, since the client has gone.
  client_closed: [499, 'Client closed the request'],
  internal_error: [500, 'Internal error'],
  upstream_failed: [502, 'Upstream failed'],
  circuit_open: [503, 'Upstream unavailable'],
  budget_exhausted: [503, 'Upstream quota spent'],
  overloaded: [503, 'Overloaded'],
  store_unavailable: [503, 'Store unavailable'],
  upstream_timeout: [504, 'Upstream timed out'],
};

export const byCatalogue = (a: ErrorCode, b: ErrorCode): number =>
  Object.keys(CATALOGUE).indexOf(a) - Object.keys(CATALOGUE).indexOf(b);

export interface ErrorExtras {
  /** The underlying error. It goes only to the log. */
  cause?: unknown;
  /**
   * More detail than `cause`, which may hold a request's data. It is shown only by `postern try` and when
   * debugging.
   */
  evidence?: string | undefined;
  source?: ErrorSource;
  errors?: FieldError[];
  headers?: Record<string, string>;
  /** The `Retry-After`, in milliseconds. A 503 defaults to one second. */
  retryAfter?: number;
  /** Overrides the code's usual status. */
  status?: number;
  /** Where a browser is sent, in place of being shown the problem. */
  redirect?: string;
  /** The HTML that a browser is shown in place of the problem. It can load nothing. */
  page?: string;
  /** Set on a refusal that is common in ordinary use. The console leaves it out of recent failures. */
  isRoutine?: true;
  /** Set to add to the body an `error` object in the form that the SDKs of model APIs read. */
  isForSdks?: true;
}

/** Where a failure arose, for the console. */
export interface ErrorSource {
  upstream?: string | undefined;
  step?: string | undefined;
  /** Set if the upstream's reply was unusable, although the call was not counted as a failure. */
  isUnusableReply?: boolean | undefined;
}

const BRAND = Symbol.for('postern.error');

/** A refusal or failure of the gateway's own. `detail` is shown to the caller, so it holds nothing private. */
export class GatewayError extends Error {
  readonly [BRAND] = true;
  readonly code: ErrorCode;
  readonly status: number;
  readonly title: string;
  readonly extras: ErrorExtras;

  constructor(code: ErrorCode, detail: string, extras: ErrorExtras = {}) {
    // Skip the stack trace. Refusals come in floods, and a trace costs more than the rest of the reply.
    const traceLimit = Error.stackTraceLimit;
    Error.stackTraceLimit = 0;
    super(detail);
    Error.stackTraceLimit = traceLimit;
    this.name = 'GatewayError';
    this.code = code;
    const [status, title] = CATALOGUE[code];
    this.status = extras.status ?? status;
    this.title = title;
    this.extras = this.status === 503 ? { retryAfter: 1000, ...extras } : extras;
  }
}

/** Use this instead of `instanceof`, which fails when Next has loaded several copies of this module. */
export function isGatewayError(error: unknown): error is GatewayError {
  return typeof error === 'object' && error !== null && BRAND in error;
}

/**
 * Records where `error` arose, and returns it. Fields that are already set are kept, being nearer to the
 * cause.
 */
export function noteSource<Thrown>(error: Thrown, source: ErrorSource): Thrown {
  // Leave `client_closed` alone, since all requests share one such error.
  if (!isGatewayError(error) || error.code === 'client_closed') return error;
  error.extras.source ??= {};
  const known = error.extras.source;
  known.upstream ??= source.upstream;
  known.step ??= source.step;
  known.isUnusableReply ??= source.isUnusableReply;
  return error;
}

export function toGatewayError(error: unknown): GatewayError {
  return isGatewayError(error)
    ? error
    : new GatewayError('internal_error', 'The gateway failed unexpectedly; see its log.', { cause: error });
}

export function invalidFields(errors: FieldError[]): GatewayError {
  const summary = errors.slice(0, 3).map(({ field, message }) => `${field || 'The body'} ${message}`);
  return new GatewayError('invalid_request', `${summary.join('; ')}.`, { errors });
}

/** The `code` of a system or library error, such as `ECONNRESET`. */
export function codeOf(error: unknown): string | undefined {
  const hasCode = typeof error === 'object' && error !== null && 'code' in error;
  return hasCode && typeof error.code === 'string' ? error.code : undefined;
}

export function messageOf(error: unknown): string {
  const hasMessage = typeof error === 'object' && error !== null && 'message' in error;
  return String(hasMessage ? error.message : error);
}
