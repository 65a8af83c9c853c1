export { ConfigError, type Diagnostic } from './config/diagnostics.ts';
export type { Config, RouteConfig } from './core/config.ts';
export type { ErrorCode } from './core/errors.ts';
export { createGateway, type Gateway, type GatewayOptions } from './gateway.ts';
// Each feature adds its own keys to Config and RouteConfig, so their declarations must come along.
export type {} from './routes-file/file.ts';
export { loadConfig } from './routes-file/load.ts';
export { type RunningServer, type ServeOptions, serve } from './server/serve.ts';
