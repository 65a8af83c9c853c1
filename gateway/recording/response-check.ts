import type { Reply } from '../core/call.ts';
import type { RouteConfig } from '../core/config.ts';
import { isJsonType } from '../core/json.ts';
import { mediaType } from '../http/headers.ts';
import { isSuccess } from '../http/status.ts';
import { bodyChecker } from '../validation/body.ts';
import { contentOf, LARGEST_BODY, peek } from './bodies.ts';

const FAULTS_TOLD = 5;

/** Says how a reply differs from its route's `response`, if it does, and gives a reply to use in its place. */
export async function checkResponse(
  { response, responses }: RouteConfig,
  method: string,
  received: Reply,
): Promise<{ reply: Reply; misfit?: string }> {
  const schema = responses?.[method] ?? response;
  const isWholeJson =
    isSuccess(received.status) && received.status !== 206 && isJsonType(mediaType(received.headers));
  if (!schema || !isWholeJson) return { reply: received };

  const { reply, bytes, isWhole } = await peek(received);
  const content = isWhole && bytes.length <= LARGEST_BODY ? contentOf(bytes, reply.headers) : undefined;
  const faults = content === undefined ? [] : bodyChecker(schema)(content, bytes.length);
  if (faults.length === 0) return { reply };
  const told = faults.slice(0, FAULTS_TOLD).map(({ field, message }) => `${field || 'it'} ${message}`);
  return { reply, misfit: `The reply does not fit the route's "response": ${told.join('; ')}.` };
}
