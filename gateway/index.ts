// Each export is declared with the types of `public/`, so that the package's types reach none of its internals.
import { ConfigError as ConfigErrorClass } from './config/diagnostics.ts';
import { type Gateway as GatewayClass, createGateway as startGateway } from './gateway.ts';
import type { Gateway, GatewayOptions } from './public/gateway.ts';
import type { ConfigError as ConfigErrorType, Diagnostic, LoadedConfig, LoadOptions } from './public/load.ts';
import type { RunningServer, ServeOptions } from './public/server.ts';
import { loadConfig as loadRoutesFile } from './routes-file/load.ts';
import { publicConfig } from './routes-file/public-config.ts';
import { serve as listen } from './server/serve.ts';

export type { Config } from './public/config/config.ts';
export type { RouteConfig } from './public/config/route.ts';
export type { ErrorCode } from './public/errors.ts';
export type { Gateway, GatewayOptions } from './public/gateway.ts';
export type { Visitor } from './public/hosts.ts';
export type { Diagnostic } from './public/load.ts';
export type { RunningServer, ServeOptions } from './public/server.ts';

/** Loads the routes file and connects to Redis. Throws a ConfigError that lists all that is wrong with the file. */
export function createGateway(options?: GatewayOptions): Promise<Gateway> {
  return startGateway(options);
}

/** Listens as `postern serve` does. */
export function serve(gateway: Gateway, options: ServeOptions): Promise<RunningServer> {
  // The cast is safe, since every Gateway comes from `createGateway`, which makes an instance of the class.
  return listen(gateway as GatewayClass, options);
}

/** Reads a routes file. Throws a ConfigError that lists all that is wrong with it. */
export function loadConfig(file: string, options: LoadOptions): LoadedConfig {
  const loaded = loadRoutesFile(file, options);
  return { ...loaded, config: publicConfig(loaded.config) };
}

export type ConfigError = ConfigErrorType;
export const ConfigError: new (diagnostics: Diagnostic[]) => ConfigError = ConfigErrorClass;
