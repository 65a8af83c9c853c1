import type { AuthConfig } from './auth.ts';
import type { CacheConfig } from './cache.ts';
import type { HandlerConfig } from './handlers.ts';
import type { JsonSchema, OnStoreFailure, Rate, Scalar, Template } from './values.ts';

export interface RouteConfig {
  name: string;
  description?: string;
  /** The path as written, relative to `basePath`, with no trailing slash. */
  path: string;
  /** The route's methods in upper case. HEAD is included wherever GET is. */
  methods: string[];
  timeout: number;
  idleTimeout: number;

  internal?: true;
  cors?: CorsConfig;
  deprecated?: { since: string; sunset?: string | undefined; link?: string | undefined };
  rateLimit: (Rate & { by: 'ip' | 'user' | 'route'; onStoreFailure: OnStoreFailure })[];
  auth?: RouteAuth;
  signed?: { subject: string; open: string[]; once?: true | undefined };
  /** One entry for every parameter in `path`, declared or not. */
  params: Record<string, Parameter>;
  /** The declared query parameters, and the handler's own. If this is absent, the query is forwarded untouched. */
  query?: Record<string, Parameter>;
  body: { schema?: JsonSchema; maxSize: number };
  /** A JSONata expression that must be true for the request to pass. */
  require?: string;
  /** The name of the function, if `require` is written as `{ run }`. */
  requireFunction?: string;

  cache?: CacheConfig;
  /** What a write on this route drops from the cache. */
  purge?: { tags: Template[]; routes: string[]; path?: 'user' };
  handler: HandlerConfig;
  /** A JSONata expression that rewrites the reply. */
  shape?: string;
  /** The name of the function, if `shape` is written as `{ run }`. */
  shapeFunction?: string;
  response?: JsonSchema;
  responses?: Record<string, JsonSchema>;
}

export interface CorsConfig {
  origins: string[];
  credentials: boolean;
  headers?: string[] | undefined;
  exposeHeaders: string[];
  maxAge: number;
}

interface RouteAuth {
  name: string;
  provider: AuthConfig;
  /** The user must have all of these scopes. */
  scopes: string[];
  /** The allowed values of each claim. The user's claim must equal one of them, or be a list that contains one. */
  claims: Record<string, Scalar[]>;
  /** If set, a guest passes too, with no user. */
  optional?: true;
}

interface Parameter {
  /** The parameter's JSON Schema, without `required`. */
  schema: JsonSchema;
  required: boolean;
  /** The values allowed in a signed URL's plain query. The token may hold others. */
  plainValues?: Scalar[];
}
