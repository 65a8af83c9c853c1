import { EMPTY } from './body.ts';
import type { Reply } from './call.ts';
import type { GatewayError } from './errors.ts';
import { jsonReply } from './json.ts';
import type { Secrets } from './secrets.ts';

export const PAGE_HEADERS = {
  'content-type': 'text/html; charset=utf-8',
  'content-security-policy': "default-src 'none'; frame-ancestors 'none'",
};

/**
 * The RFC 9457 reply for one of the gateway's own errors, or its redirect or page if it has one for browsers.
 */
export function problemReply(error: GatewayError, requestId: string, secrets?: Secrets): Reply {
  const { status, title, code } = error;
  const { retryAfter, redirect, page } = error.extras;
  const mask = (text: string) => secrets?.mask(text) ?? text;
  const detail = mask(error.message);
  const errors = error.extras.errors?.map((fault) => ({
    ...fault,
    field: mask(fault.field),
    message: mask(fault.message),
  }));
  const own = error.extras.headers && (secrets?.keepOutOf(error.extras.headers) ?? error.extras.headers);
  if (redirect)
    return { status: 303, headers: { 'cache-control': 'no-store', location: redirect }, body: EMPTY };
  const headers = {
    'cache-control': 'no-store',
    ...(retryAfter !== undefined && { 'retry-after': String(Math.max(1, Math.ceil(retryAfter / 1000))) }),
    ...own,
  };
  if (page) return { status, headers: { ...PAGE_HEADERS, ...headers }, body: Buffer.from(mask(page)) };
  const forSdks = error.extras.isForSdks && { type: 'error', error: { type: code, code, message: detail } };
  return jsonReply({ status, title, detail, code, requestId, errors, ...forSdks }, status, {
    'content-type': 'application/problem+json',
    ...headers,
  });
}
