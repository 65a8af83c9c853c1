import type { Json, JsonSchema, RouteConfig } from '../config/types.ts';
import { type ErrorCode, GatewayError } from '../core/errors.ts';
import { isSafeMethod } from '../http/headers.ts';
import { statusNames } from '../http/status.ts';
import { relaysOf } from './schema.ts';

const text = { type: 'string' };

export const PROBLEM_SCHEMA: JsonSchema = {
  type: 'object',
  required: ['status', 'title', 'detail', 'code', 'requestId'],
  properties: {
    status: { type: 'integer' },
    title: text,
    detail: text,
    code: { ...text, description: 'Stable, and so the field to branch on.' },
    requestId: text,
    errors: {
      type: 'array',
      items: {
        type: 'object',
        required: ['in', 'field', 'message'],
        properties: { in: { ...text, enum: ['params', 'query', 'body'] }, field: text, message: text },
      },
    },
  },
};

const PROBLEM = { 'application/problem+json': { schema: { $ref: '#/components/schemas/Problem' } } };
const RETRY_AFTER = { 'Retry-After': { description: 'Seconds to wait.', schema: { type: 'integer' } } };

function likelyErrors(route: RouteConfig, method: string): ErrorCode[] {
  const { handler, auth } = route;
  const followsUrls = 'allow' in (handler.kind === 'image' ? handler.source : handler);
  const callsUpstream =
    ['proxy', 'compose'].includes(handler.kind) ||
    (handler.kind === 'image' && handler.source.kind === 'upstream');
  const causes: [unknown, ErrorCode[]][] = [
    [true, ['invalid_request']],
    [auth, ['unauthenticated', 'forbidden']],
    [route.signed, ['signature_missing', 'signature_invalid', 'signature_expired']],
    [followsUrls, ['destination_forbidden']],
    [['compose', 'image', 'favicon'].includes(handler.kind), ['not_found']],
    [!isSafeMethod(method), ['too_large']],
    [!isSafeMethod(method) && route.body.schema, ['unsupported_media']],
    [handler.kind === 'image', ['unusable_image']],
    [route.rateLimit.length, ['rate_limited']],
    [followsUrls || callsUpstream, ['upstream_failed']],
    [callsUpstream, ['circuit_open', 'budget_exhausted']],
    [handler.kind !== 'local', ['overloaded', 'upstream_timeout']],
    [route.rateLimit.some((limit) => limit.onStoreFailure === 'deny'), ['store_unavailable']],
  ];
  return causes.flatMap(([applies, codes]) => (applies ? codes : []));
}

/** The errors that a route's guards and handler can give, by status. */
export function errorResponses(route: RouteConfig, method: string): Record<string, Json> {
  const byStatus = new Map<number, string[]>();
  for (const code of likelyErrors(route, method)) {
    const { status } = new GatewayError(code, '');
    byStatus.set(status, [...(byStatus.get(status) ?? []), `\`${code}\``]);
  }
  const listed = [...byStatus].map(([status, codes]) => [
    status,
    {
      description: codes.join(', '),
      ...([429, 503].includes(status) && { headers: RETRY_AFTER }),
      content: PROBLEM,
    },
  ]);
  const other = ['proxy', 'fetch', 'local'].includes(route.handler.kind)
    ? {
        description: 'Another error, or a reply from behind the gateway.',
        content: { ...PROBLEM, '*/*': {} },
      }
    : { description: 'Another error.', content: PROBLEM };
  const responses: Record<string, JsonSchema> = Object.fromEntries(listed);
  const relays = relaysOf(route);
  const relayed = statusNames(relays).map((name) => name.toUpperCase());
  for (const status of [
    ...relayed,
    ...Object.keys(responses).filter((status) => relays.includes(Number(status))),
  ]) {
    const own = byStatus.get(Number(status))?.join(', ');
    const description = own
      ? `${own}, or a reply from behind the gateway.`
      : 'A reply from behind the gateway.';
    responses[status] = { ...responses[status], description, content: { ...PROBLEM, '*/*': {} } };
  }
  return { ...responses, default: other };
}
