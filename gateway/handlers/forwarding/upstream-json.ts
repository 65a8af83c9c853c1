import type { Json, Limits } from '../../config/types.ts';
import { readBody } from '../../core/body.ts';
import type { Reply } from '../../core/call.ts';
import type { Deadline } from '../../core/deadline.ts';
import { GatewayError, messageOf } from '../../core/errors.ts';
import { parseJson } from '../../core/json.ts';

export function readUpstreamJson(
  reply: Reply,
  upstream: string,
  limits: Limits,
  deadline: Deadline,
): Promise<Buffer> {
  const tooLarge = () => unusable(upstream, `is over the limit of ${limits.json} bytes for JSON`);
  return readBody(reply.body, { maxBytes: limits.json, deadline, tooLarge });
}

export function parseUpstreamJson(status: number, bytes: Buffer, upstream: string, limits: Limits): Json {
  try {
    return status === 204 ? null : parseJson(bytes, limits.jsonDepth);
  } catch (error) {
    throw unusable(upstream, messageOf(error));
  }
}

function unusable(upstream: string, fault: string): GatewayError {
  return new GatewayError('upstream_failed', `The reply of the upstream "${upstream}" ${fault}.`);
}
