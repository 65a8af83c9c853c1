import type { Responder } from '../core/call.ts';
import type { RouteConfig } from '../core/config.ts';
import { GatewayError } from '../core/errors.ts';
import type { Pipeline } from './pipeline.ts';

/** Whatever answers a request: a route, a built-in path, or a refusal. */
export interface Endpoint {
  /** A route's name, or a built-in one in parentheses. */
  name: string;
  run: Responder;
  route?: RouteConfig | undefined;
  pipeline?: Pipeline;
}

export function notFound(): GatewayError {
  return new GatewayError('not_found', 'No route matches this path.');
}

export function methodNotAllowed(methods: string[]): GatewayError {
  const allow = methods.join(', ');
  return new GatewayError('method_not_allowed', `This path takes ${allow}.`, { headers: { allow } });
}
