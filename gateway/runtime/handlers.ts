import type { Call, Handler, Reply } from '../core/call.ts';
import type { Handlers, RouteConfig } from '../core/config.ts';
import { andThen } from '../core/sequence.ts';
import type { AuthServices } from '../guards/auth/services.ts';
import { createComposeHandler } from '../handlers/compose/handler.ts';
import { createFaviconHandler } from '../handlers/favicon/handler.ts';
import { createFetchHandler } from '../handlers/fetch/handler.ts';
import { createImageHandler } from '../handlers/image/handler.ts';
import { createLocalHandler } from '../handlers/local/handler.ts';
import { createProxyHandler } from '../handlers/proxy/handler.ts';
import { createRunHandler } from '../handlers/run/handler.ts';
import type { HandlerFactory, HandlerServices } from '../handlers/services.ts';
import { createSignInHandler } from '../handlers/sign-in/handler.ts';

const FACTORIES: { [Kind in keyof Handlers]: HandlerFactory<Kind> } = {
  proxy: createProxyHandler,
  compose: createComposeHandler,
  fetch: createFetchHandler,
  image: createImageHandler,
  favicon: createFaviconHandler,
  local: createLocalHandler,
  run: createRunHandler,
};

export function createHandler(route: RouteConfig, services: HandlerServices & AuthServices): Handler {
  if (!route.signIn) return createOwnHandler(route, services);
  return createSignInHandler(route, route.signIn, services, createOwnHandler);
}

/**
 * Creates the handler of the route's kind. Secrets are removed from its reply headers before the cache sees
 * them.
 */
function createOwnHandler(route: RouteConfig, services: HandlerServices): Handler {
  const create = <Kind extends keyof Handlers>(kind: Kind, config: Handlers[Kind]) =>
    FACTORIES[kind](route, config, services);
  const handler = create(route.handler.kind, route.handler);
  const clean = ({ verified }: Call, reply: Reply): Reply => {
    const headers = services.secrets.keepOutOf(reply.headers, verified.user?.accessToken);
    return headers === reply.headers ? reply : { ...reply, headers };
  };
  return { ...handler, handle: (call) => andThen(handler.handle(call), (reply) => clean(call, reply)) };
}
