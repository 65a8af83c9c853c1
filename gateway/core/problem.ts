import type { Reply } from './call.ts';
import type { GatewayError } from './errors.ts';
import { jsonReply } from './json.ts';

/** The RFC 9457 form of one of the gateway's own errors. */
export function problemReply(error: GatewayError, requestId: string): Reply {
  const { status, title, message: detail, code } = error;
  const { errors, headers, retryAfter } = error.extras;
  return jsonReply({ status, title, detail, code, requestId, errors }, status, {
    'content-type': 'application/problem+json',
    'cache-control': 'no-store',
    ...(retryAfter !== undefined && { 'retry-after': String(Math.max(1, Math.ceil(retryAfter / 1000))) }),
    ...headers,
  });
}
