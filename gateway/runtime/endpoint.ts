import type { Responder } from '../core/call.ts';
import type { RouteConfig, RouteRules } from '../core/config.ts';
import { GatewayError } from '../core/errors.ts';
import type { Pipeline } from './pipeline.ts';

/** Whatever answers a request: a route, a feature's endpoint, a built-in path, or a refusal. */
export interface Endpoint {
  /** A route's name, or a built-in one in parentheses. */
  name: string;
  run: Responder;
  /** The rules that the stages apply. Routes and features' endpoints have them. */
  rules?: RouteRules;
  /** The route, if this endpoint comes from the routes file. */
  route?: RouteConfig | undefined;
  pipeline?: Pipeline;
  /**
   * Set on a built-in endpoint that may change something or call a server. `postern explain` does not run
   * those.
   */
  hasEffects?: true;
}

export const DEFAULT_TIMEOUT = 10_000;
export const DEFAULT_IDLE_TIMEOUT = 60_000;

export function notFound(): GatewayError {
  return new GatewayError('not_found', 'No route matches this path.');
}

export function methodNotAllowed(methods: string[]): GatewayError {
  const allow = methods.join(', ');
  return new GatewayError('method_not_allowed', `This path takes ${allow}.`, { headers: { allow } });
}
