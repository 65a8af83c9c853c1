import { isSafeMethod } from '../http/headers.ts';
import type { UpstreamRequest } from './types.ts';

/** Whether a request may be sent again although the upstream may have seen it. */
export function isRepeatable(request: UpstreamRequest): boolean {
  return isBuffered(request) && isIdempotent(request);
}

/** Whether the request's body, if any, can be sent a second time. A stream cannot. */
export function isBuffered({ body }: UpstreamRequest): boolean {
  return body === undefined || Buffer.isBuffer(body);
}

/**
 * Whether none of the request's body has been read. An egress proxy may read part of a stream before it
 * refuses.
 */
export function hasWholeBody({ body }: UpstreamRequest): boolean {
  return body === undefined || Buffer.isBuffer(body) || !body.readableDidRead;
}

function isIdempotent({ method, readOnly }: UpstreamRequest): boolean {
  return readOnly || isSafeMethod(method) || method === 'PUT' || method === 'DELETE';
}
