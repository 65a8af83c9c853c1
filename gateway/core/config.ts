import type { JsonSchema, Scalar } from './json.ts';

export interface Parameter {
  /** JSON Schema without `required`. */
  schema: JsonSchema;
  required: boolean;
  /** A tighter set for a value that comes from the plain query rather than the token. */
  plainValues?: Scalar[];
}

// The routes file after loading: plain JSON data with defaults applied and the environment substituted.
// Durations are milliseconds, sizes are bytes, paths are absolute, and header names are lower case.
// Each feature's settings.ts adds its own keys to these interfaces.

export interface Config {
  file: string;
  /** No trailing slash, so `basePath: /` is the empty string. */
  basePath: string;
  trustedProxies: string[];
  /** Where a trusted proxy names the client, if not in `X-Forwarded-For`. */
  clientAddressHeader?: string | undefined;
  limits: Limits;
  routes: Record<string, RouteConfig>;
}

export interface Limits {
  url: number;
  headers: number;
  json: number;
  jsonDepth: number;
}

export interface RouteConfig {
  name: string;
  description?: string;
  /** As written, below `basePath`, with no trailing slash. */
  path: string;
  /** Upper case; includes HEAD wherever GET is listed. */
  methods: string[];
  timeout: number;
  idleTimeout: number;
  handler: HandlerConfig;
}

/** All of a route that its guards read. A path that a feature answers itself has these too, and no handler. */
export type RouteRules = Omit<RouteConfig, 'handler'>;

/** Each kind of handler's settings, by its key. */
// biome-ignore lint/suspicious/noEmptyInterface: the handlers fill it in
export interface Handlers {}

export type HandlerConfig = Handlers[keyof Handlers];
