import type { Reply } from './call.ts';
import type { GatewayError } from './errors.ts';
import { jsonReply } from './json.ts';
import type { Secrets } from './secrets.ts';

/** The RFC 9457 form of one of the gateway's own errors. */
export function problemReply(error: GatewayError, requestId: string, secrets?: Secrets): Reply {
  const { status, title, code } = error;
  const { retryAfter } = error.extras;
  const mask = (text: string) => secrets?.mask(text) ?? text;
  const detail = mask(error.message);
  const errors = error.extras.errors?.map((fault) => ({
    ...fault,
    field: mask(fault.field),
    message: mask(fault.message),
  }));
  const headers = error.extras.headers && (secrets?.keepOutOf(error.extras.headers) ?? error.extras.headers);
  return jsonReply({ status, title, detail, code, requestId, errors }, status, {
    'content-type': 'application/problem+json',
    'cache-control': 'no-store',
    ...(retryAfter !== undefined && { 'retry-after': String(Math.max(1, Math.ceil(retryAfter / 1000))) }),
    ...headers,
  });
}
