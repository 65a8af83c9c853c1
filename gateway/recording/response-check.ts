import type { Reply } from '../core/call.ts';
import type { RouteConfig } from '../core/config.ts';
import { isJsonType } from '../core/json.ts';
import { mediaType } from '../http/headers.ts';
import { isSuccess } from '../http/status.ts';
import { bodyChecker } from '../validation/body.ts';
import { contentOf, MAX_BODY_SIZE, peek } from './bodies.ts';

const MAX_REPORTED = 5;

/** Checks a reply against its route's `response`. Also returns the reply to use in place of the original. */
export async function checkResponse(
  { response, responses }: RouteConfig,
  method: string,
  received: Reply,
): Promise<{ reply: Reply; mismatch?: string }> {
  const schema = responses?.[method] ?? response;
  const isWholeJson =
    isSuccess(received.status) && received.status !== 206 && isJsonType(mediaType(received.headers));
  if (!schema || !isWholeJson) return { reply: received };

  const { reply, bytes, isWhole } = await peek(received);
  const content = isWhole && bytes.length <= MAX_BODY_SIZE ? contentOf(bytes, reply.headers) : undefined;
  const faults = content === undefined ? [] : bodyChecker(schema)(content, bytes.length);
  if (faults.length === 0) return { reply };
  const reported = faults.slice(0, MAX_REPORTED).map(({ field, message }) => `${field || 'it'} ${message}`);
  return { reply, mismatch: `The reply does not fit the route's "response": ${reported.join('; ')}.` };
}
