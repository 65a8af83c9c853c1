import type { RouteConfig } from '../config/types.ts';
import type { Handler } from '../core/call.ts';
import { GatewayError } from '../core/errors.ts';
import { createComposeHandler } from './compose/handler.ts';
import { createFaviconHandler } from './favicon/handler.ts';
import { createFetchHandler } from './fetch.ts';
import { createImageHandler } from './image/handler.ts';
import { createProxyHandler } from './proxy/handler.ts';
import type { HandlerServices } from './services.ts';

export function createHandler(route: RouteConfig, services: HandlerServices): Handler {
  const config = route.handler;
  switch (config.kind) {
    case 'proxy':
      return createProxyHandler(route, config, services);
    case 'compose':
      return createComposeHandler(route, config, services);
    case 'fetch':
      return createFetchHandler(route, config, services);
    case 'image':
      return createImageHandler(route, config, services);
    case 'favicon':
      return createFaviconHandler(route, config, services);
    case 'local': {
      const detail = `The route "${route.name}" is local, and the app has no API route at its path.`;
      return { handle: () => Promise.reject(new GatewayError('not_found', detail)) };
    }
  }
}
