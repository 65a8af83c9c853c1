import type { RouteConfig } from '../core/config.ts';
import { byCatalogue, type ErrorCode, GatewayError } from '../core/errors.ts';
import type { Json, JsonSchema } from '../core/json.ts';
import { statusNames } from '../http/status.ts';
import { ROUTE_FEATURES, traitsOf } from '../routes-file/features.ts';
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
const PROBLEM_OR_RELAYED = { ...PROBLEM, '*/*': {} };
const RETRY_AFTER = { 'Retry-After': { description: 'Seconds to wait.', schema: { type: 'integer' } } };

function likelyErrors(route: RouteConfig, method: string): ErrorCode[] {
  const ofGuards = ROUTE_FEATURES.flatMap((feature) => feature.errors?.(route, method) ?? []);
  return [
    ...new Set([...ofGuards.filter((code) => typeof code === 'string'), ...traitsOf(route).errors]),
  ].sort(byCatalogue);
}

/** The statuses of the gateway's own errors that a route can give. */
export function problemStatuses(route: RouteConfig, methods: readonly string[]): number[] {
  const codes = methods.flatMap((method) => likelyErrors(route, method));
  return [...new Set(codes.map((code) => new GatewayError(code, '').status))].sort();
}

/** The errors that a route's guards and handler can give, by status. */
export function errorResponses(route: RouteConfig, method: string): Record<string, Json> {
  const byStatus = new Map<number, string[]>();
  for (const code of likelyErrors(route, method)) {
    const { status } = new GatewayError(code, '');
    byStatus.set(status, [...(byStatus.get(status) ?? []), `\`${code}\``]);
  }
  const responses: Record<string, JsonSchema> = {};
  for (const [status, codes] of byStatus) {
    responses[status] = {
      description: codes.join(', '),
      ...([429, 503].includes(status) && { headers: RETRY_AFTER }),
      content: PROBLEM,
    };
  }
  const relays = relaysOf(route);
  const relayed = statusNames(relays).map((name) => name.toUpperCase());
  const shared = Object.keys(responses).filter((status) => relays.includes(Number(status)));
  for (const status of [...relayed, ...shared]) {
    const own = byStatus.get(Number(status))?.join(', ');
    const description = own
      ? `${own}, or a reply from behind the gateway.`
      : 'A reply from behind the gateway.';
    responses[status] = { ...responses[status], description, content: PROBLEM_OR_RELAYED };
  }
  const other =
    traitsOf(route).relays === 'any'
      ? { description: 'Another error, or a reply from behind the gateway.', content: PROBLEM_OR_RELAYED }
      : { description: 'Another error.', content: PROBLEM };
  return { ...responses, default: other };
}
