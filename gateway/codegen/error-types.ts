import type { Config, RouteConfig } from '../core/config.ts';
import { callsUpstream } from '../handlers/compose/step-settings.ts';
import { traitsOf } from '../routes-file/features.ts';
import type { Description, Operation } from './description.ts';
import { reachOf } from './reach.ts';
import { type SchemaTypes, union } from './schema-type.ts';

/** The type of each error's body, by `404`, `4XX` or `default`. */
export type ErrorTypes = Record<string, string>;

const ANY_ERROR: ErrorTypes = { default: 'unknown' };

/** The types of an operation's errors. If it describes none, it may still return any error. */
export function describedErrors(
  description: Description,
  operation: Operation,
  schemas: SchemaTypes,
): ErrorTypes {
  const entries = description
    .errors(operation)
    .map(([status, body]) => [
      status,
      typeof body === 'string' ? body : schemas.typeOf(body, description.root('reply')),
    ]);
  return entries.length > 0 ? Object.fromEntries(entries) : ANY_ERROR;
}

/** The errors that a route passes on from behind the gateway. */
export function relayedErrors(
  route: RouteConfig,
  config: Config,
  descriptions: Map<string, Description>,
  schemas: SchemaTypes,
): ErrorTypes {
  const { relays = [] } = traitsOf(route);
  if (relays === 'any') return ANY_ERROR;
  if (relays.length === 0) return {};
  const steps =
    route.handler.kind === 'compose' ? Object.values(route.handler.steps).filter(callsUpstream) : [];
  const errorsOf = (step: (typeof steps)[number]) => {
    const upstream = config.upstreams[step.upstream];
    const description = descriptions.get(step.upstream);
    if (!upstream || !description) return ANY_ERROR;
    const reached = reachOf(route, step, upstream, description).find(
      ({ operation }) => operation.method === step.method,
    );
    return reached ? describedErrors(description, reached.operation, schemas) : ANY_ERROR;
  };
  const ofSteps = steps.map((step) => ({ relay: step.relay ?? [], errors: errorsOf(step) }));
  const bodyAt = (status: number) => {
    const range = `${Math.floor(status / 100)}XX`;
    const bodies = ofSteps
      .filter(({ relay }) => relay.includes(status))
      .map(({ errors }) => errors[status] ?? errors[range] ?? errors.default ?? 'unknown');
    return bodies.length > 0 ? union(bodies) : 'unknown';
  };
  return Object.fromEntries(relays.map((status) => [status, bodyAt(status)]));
}

export function errorsType(errors: ErrorTypes): string {
  const members = Object.entries(errors).map(
    ([status, body]) => `${status.endsWith('XX') ? `"${status}"` : status}: ${body}`,
  );
  return members.length > 0 ? `{ ${members.join('; ')} }` : '{}';
}
