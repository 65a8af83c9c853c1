import type { Handler } from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import { GatewayError } from '../../core/errors.ts';

/** Reached only when the app has not taken the request. */
export function createLocalHandler({ name }: RouteConfig): Handler {
  const detail = `The route "${name}" is local, and the app has no API route at its path.`;
  return { handle: () => Promise.reject(new GatewayError('not_found', detail)) };
}
