export { ConfigError, type Diagnostic } from './config/diagnostics.ts';
export { loadConfig } from './config/load.ts';
export type { Config, RouteConfig } from './config/types.ts';
export type { ErrorCode } from './core/errors.ts';
export { createGateway, type Gateway, type GatewayOptions } from './gateway.ts';
export { type RunningServer, type ServeOptions, serve } from './server/serve.ts';
