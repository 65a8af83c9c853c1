/** The `code` of one of the gateway's own errors. */
export type ErrorCode =
  | 'invalid_request'
  | 'rejected'
  | 'unauthenticated'
  | 'forbidden'
  | 'signature_missing'
  | 'signature_invalid'
  | 'signature_expired'
  | 'signature_used'
  | 'destination_forbidden'
  | 'not_found'
  | 'method_not_allowed'
  | 'request_timeout'
  | 'too_large'
  | 'url_too_long'
  | 'unsupported_media'
  | 'unusable_image'
  | 'rate_limited'
  | 'headers_too_large'
  | 'client_closed'
  | 'internal_error'
  | 'upstream_failed'
  | 'circuit_open'
  | 'budget_exhausted'
  | 'overloaded'
  | 'store_unavailable'
  | 'upstream_timeout';

/** What is wrong with one field of an `invalid_request`. */
export interface FieldError {
  in: 'params' | 'query' | 'body';
  /** The parameter's name, or a dotted path into the body. */
  field: string;
  message: string;
}
