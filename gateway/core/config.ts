// biome-ignore-all lint/style/noRestrictedImports: this file shows every feature's keys, and imports only types
//
// The routes file after loading: plain JSON data with defaults applied and the environment substituted.
// Durations are milliseconds, sizes are bytes, paths are absolute, and header names are lower case.
// Each feature's settings.ts reads and checks its own keys.
import type { CacheConfig } from '../cache/settings.ts';
import type { FunctionsConfig, Logic } from '../functions/settings.ts';
import type { AuthConfig } from '../guards/auth/providers.ts';
import type { RouteAuth } from '../guards/auth/settings.ts';
import type { ConcurrencyConfig } from '../guards/concurrency/settings.ts';
import type { CorsConfig } from '../guards/cors/settings.ts';
import type { Deprecation } from '../guards/deprecated/settings.ts';
import type { RateLimitConfig } from '../guards/rate-limit/settings.ts';
import type { RequiredValues } from '../guards/require/settings.ts';
import type { ComposeConfig } from '../handlers/compose/settings.ts';
import type { ImageConfig } from '../handlers/image/settings.ts';
import type { ProxyConfig } from '../handlers/proxy/settings.ts';
import type { RunConfig } from '../handlers/run/settings.ts';
import type { SignInConfig } from '../handlers/sign-in/settings.ts';
import type { DefaultsEntry, LimitsEntry } from '../routes-file/file.ts';
import type { RedisConfig } from '../store/settings.ts';
import type { Destinations } from '../upstream/destinations.ts';
import type { EgressConfig } from '../upstream/egress-settings.ts';
import type { UpstreamConfig } from '../upstream/settings.ts';
import type { JsonSchema, Scalar } from './json.ts';
import type { Template } from './template.ts';

export interface Config {
  file: string;
  /** The prefix of every route. It has no trailing slash, so `basePath: /` is the empty string. */
  basePath: string;
  /** The first of `publicUrls`. */
  publicUrl?: string | undefined;
  /** The origins that the file lists as `publicUrl`. */
  publicUrls?: string[] | undefined;
  trustedProxies: string[];
  /** The header in which a trusted proxy names the client, if it is not `X-Forwarded-For`. */
  clientAddressHeader?: string | undefined;
  /** The CORS settings for replies that belong to no route. Each route has its own. */
  cors?: CorsConfig;
  limits: Limits;
  redis: RedisConfig;
  egressProxy?: EgressConfig | undefined;
  auth: Record<string, AuthConfig>;
  upstreams: Record<string, UpstreamConfig>;
  routes: Record<string, RouteConfig>;
  functions?: FunctionsConfig | undefined;
}

/** The `limits` section, which needs no resolving. */
export interface Limits extends LimitsEntry {}

/** Settings for routes that do not give their own, as they are written. */
export interface Defaults extends DefaultsEntry {}

export interface RouteConfig {
  name: string;
  description?: string;
  /** The path as it is written, below `basePath`, with no trailing slash. */
  path: string;
  /** The methods, in upper case. HEAD is included wherever GET is listed. */
  methods: string[];
  timeout: number;
  idleTimeout: number;

  // Who may call, and with what.
  internal?: true;
  cors?: CorsConfig;
  deprecated?: Deprecation;
  rateLimit: RateLimitConfig[];
  concurrency?: ConcurrencyConfig | undefined;
  auth?: RouteAuth;
  signed?: { subject: string; open: string[]; once?: true | undefined };
  /** One entry for every parameter in `path`, declared or not. */
  params: Record<string, Parameter>;
  /**
   * The declared query parameters, including the handler's own. If absent, the query is forwarded untouched.
   */
  query?: Record<string, Parameter>;
  body: { schema?: JsonSchema; maxSize: number };
  require?: Logic;
  requiredValues?: RequiredValues | undefined;

  // What answers, and what becomes of the reply.
  cache?: CacheConfig;
  /** What a write on this route purges from the cache. Every name in `routes` is an existing route. */
  purge?: { tags: Template[]; routes: string[]; path?: 'user' };
  handler: HandlerConfig;
  signIn?: SignInConfig;
  shape?: Logic | undefined;
  response?: JsonSchema;
  responses?: Record<string, JsonSchema>;
  /** The names of all the app's functions that the route uses. */
  functions?: string[] | undefined;
}

/** The part of a route that guards read. A feature's own endpoint has the same fields, but no handler. */
export type RouteRules = Omit<RouteConfig, 'handler'>;

/** Each kind of handler's settings, by its key. */
export interface Handlers {
  proxy: ProxyConfig;
  compose: ComposeConfig;
  fetch: Destinations & { kind: 'fetch' };
  image: ImageConfig;
  favicon: Destinations & { kind: 'favicon'; fallback: boolean };
  local: { kind: 'local' };
  run: RunConfig;
}

export type HandlerConfig = Handlers[keyof Handlers];

export interface Parameter {
  /** JSON Schema without `required`. */
  schema: JsonSchema;
  required: boolean;
  /**
   * The only values that are allowed if the parameter comes from the unsigned query and not from the token.
   */
  plainValues?: Scalar[];
}
