/**
 * The routes file after loading: plain JSON data with defaults applied and the environment substituted.
 * Durations are milliseconds, sizes are bytes, paths are absolute, and header names are lower case.
 */
export interface Config {
  file: string;
  /** No trailing slash, so `basePath: /` is the empty string. */
  basePath: string;
  trustedProxies: string[];
  /** The top-level setting, for replies that belong to no route. Each route has its own resolved. */
  cors?: CorsConfig;
  limits: Limits;
  redis: RedisConfig;
  upstreams: Record<string, UpstreamConfig>;
  auth: Record<string, AuthConfig>;
  routes: Record<string, RouteConfig>;
}

export interface Limits {
  url: number;
  body: number;
  json: number;
  jsonDepth: number;
  imageSource: number;
  imagePixels: number;
  /** Resizes that may wait for a free worker. */
  imageQueue: number;
  html: number;
  /** A `fetch` route's reply, once decompressed. */
  fetch: number;
  redirects: number;
  cacheEntry: number;
  memoryCache: number;
  /** How long one JSONata expression may run. */
  expressionTime: number;
  expressionDepth: number;
  /** All the request bodies that are held in memory at once. */
  bufferedBodies: number;
}

export interface RedisConfig {
  prefix: string;
  /** The most that cache entries may take up in Redis. */
  cacheSize: number;
}

export interface Rate {
  limit: number;
  window: number;
}

export type OnStoreFailure = 'local' | 'deny';

export interface RateLimitConfig extends Rate {
  by: 'ip' | 'user' | 'route';
  onStoreFailure: OnStoreFailure;
}

export interface UpstreamConfig {
  name: string;
  origin: string;
  /** The URL's path with no trailing slash. */
  basePath: string;
  transparent: boolean;
  query: Record<string, string>;
  headers: Record<string, string>;
  forwardHeaders: string[];
  /** PEM text of a private certificate authority. */
  ca?: string;
  /** Upstreams with the same `group` draw on one budget; it defaults to the upstream's name. */
  budget?: { rates: Rate[]; group: string; onStoreFailure: OnStoreFailure };
  concurrency?: { limit: number; queue: number };
  retries: number;
  breaker?: { failures: number; cooldown: number };
  /** The pause after a 429 that carries no `Retry-After`. */
  retryAfter?: number;
}

export interface JwtConfig {
  kind: 'jwt';
  /** Exactly one of `secrets` and `jwks` is set. Any of the secrets verifies. */
  secrets?: string[];
  jwks?: string;
  issuer?: string[];
  audience?: string[];
  algorithms?: string[];
  cookie?: string;
  clockTolerance: number;
}

export interface ApiKeyConfig {
  kind: 'apiKey';
  header: string;
  /** Each holder's keys; more than one during a rotation. */
  keys: Record<string, string[]>;
}

export interface WebhookConfig {
  kind: 'webhook';
  scheme: 'stripe' | 'github' | 'standard';
  secrets: string[];
  tolerance: number;
}

export type AuthConfig = JwtConfig | ApiKeyConfig | WebhookConfig;

export type Scalar = string | number | boolean;
export type Json = Scalar | null | Json[] | { [key: string]: Json };
export type JsonSchema = { [keyword: string]: Json };

export interface RouteAuth {
  name: string;
  provider: AuthConfig;
  /** All are needed. */
  scopes: string[];
  /** Each claim must equal, or as a list contain, one of its values. */
  claims: Record<string, Scalar[]>;
}

export interface CorsConfig {
  /** Exact origins, `https://*.example.com`, or `*`. */
  origins: string[];
  credentials: boolean;
  /** Request headers that a preflight grants; absent, it grants those asked for. */
  headers?: string[];
  exposeHeaders: string[];
  maxAge: number;
}

export interface Placeholder {
  scope: 'params' | 'query' | 'user' | 'steps' | 'item' | 'body';
  path: string[];
  fallback?: string;
}

/** Literal text and per-request placeholders. Literal text is never expanded. */
export type Template = (string | Placeholder)[];

export type JsonTemplate =
  | { value: Scalar | null }
  /** A number that a double cannot hold. */
  | { digits: string }
  | { text: Template }
  | { items: JsonTemplate[] }
  | { fields: Record<string, JsonTemplate> };

export interface Parameter {
  /** JSON Schema without `required`. */
  schema: JsonSchema;
  required: boolean;
  /** A tighter set for a value that comes from the plain query rather than the token. */
  plainValues?: Scalar[];
}

export interface TtlCacheConfig {
  mode: 'ttl';
  ttl: number;
  staleWhileRevalidate: number;
  staleIfError: number;
  browser: number;
  notFound: number;
  /** Store a reply even when the upstream marks it `private` or `no-store`. */
  force: boolean;
  tags: Template[];
}

export type CacheConfig = TtlCacheConfig | { mode: 'upstream'; tags: Template[] };

/** What a proxy route or a compose step asks of its upstream. */
export interface UpstreamTarget {
  upstream: string;
  /** Starts with `/`. */
  path?: Template;
  query?: Record<string, Template>;
  headers: Record<string, Template>;
}

export interface ProxyConfig extends UpstreamTarget {
  kind: 'proxy';
  websocket: boolean;
}

export interface StepConfig extends UpstreamTarget {
  method: string;
  body?: JsonTemplate;
  cache?: CacheConfig;
  optional: boolean;
  /** JSONata source, known to parse. */
  require?: string;
  /** Runs the step once for each item of a list, seen as `${item}`. */
  forEach?: { list: Placeholder; maxItems: number; concurrency: number };
  /** The steps that this one's placeholders and `when` name. They exist and form no cycle. */
  needs: string[];
  /** Statuses that go to the caller as they came. */
  relay?: number[];
  /** JSONata sources, known to parse. */
  failWhen?: string;
  when?: string;
  notFound?: string;
  form?: Record<string, Template>;
  /** Absent, the reply is read as JSON. */
  parse?: 'json' | 'text';
}

export interface ComposeConfig {
  kind: 'compose';
  steps: Record<string, StepConfig>;
}

/** Where a URL that a caller supplies may lead. */
export interface Destinations {
  /** Lower-case ASCII patterns: `example.com`, `*.example.com`, `example.com:8443`, `[::1]:8080` or `*`. */
  allow: string[];
  allowPrivate: string[];
}

export interface FetchConfig extends Destinations {
  kind: 'fetch';
}

export interface ImageConfig {
  kind: 'image';
  source:
    | { kind: 'dir'; dir: string }
    | { kind: 'upstream'; upstream: string }
    | ({ kind: 'url' } & Destinations);
  widths: number[];
  /** Whether `format: auto` may choose AVIF. */
  avif: boolean;
  enlarge: boolean;
}

export interface FaviconConfig extends Destinations {
  kind: 'favicon';
  fallback: boolean;
}

export type HandlerConfig =
  ProxyConfig | ComposeConfig | FetchConfig | ImageConfig | FaviconConfig | { kind: 'local' };

export interface RouteConfig {
  name: string;
  description?: string;
  /** As written, below `basePath`, with no trailing slash. */
  path: string;
  /** Upper case; includes HEAD wherever GET is listed. */
  methods: string[];
  timeout: number;
  idleTimeout: number;
  cors?: CorsConfig;
  rateLimit: RateLimitConfig[];
  auth?: RouteAuth;
  signed?: { subject: string; open: string[] };
  /** One entry for every parameter in `path`, declared or not. */
  params: Record<string, Parameter>;
  /** Includes the handler's own parameters. Absent, the query is forwarded untouched. */
  query?: Record<string, Parameter>;
  body: { schema?: JsonSchema; maxSize: number };
  cache?: CacheConfig;
  handler: HandlerConfig;
  /** JSONata source, known to parse. */
  shape?: string;
  response?: JsonSchema;
  /** What a write on this route drops from the cache. The routes exist. */
  purge?: { tags: Template[]; routes: string[] };
}

export type Env = Readonly<Record<string, string | undefined>>;
