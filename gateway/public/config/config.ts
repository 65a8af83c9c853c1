// The routes file after loading: plain JSON data with defaults applied and the environment substituted.
// Durations are milliseconds, sizes are bytes, paths are absolute, and header names are lower case.
//
// The gateway's own types for it follow from its schemas, and may have more keys. The compiler holds them to
// these, so a change that could break a user's program, such as a new kind of handler, must be made here too.
import type { AuthConfig } from './auth.ts';
import type { CorsConfig, RouteConfig } from './route.ts';
import type { UpstreamConfig } from './upstream.ts';

export interface Config {
  file: string;
  /** The prefix of every route. It has no trailing slash, so `basePath: /` gives the empty string. */
  basePath: string;
  /** The site's public origin. If the file lists several, this is the first. */
  publicUrl?: string | undefined;
  publicUrls?: string[] | undefined;
  trustedProxies: string[];
  clientAddressHeader?: string | undefined;
  /** The CORS rules for replies that belong to no route. Each route has its own resolved `cors`. */
  cors?: CorsConfig;
  limits: Limits;
  redis: { prefix: string; cacheSize: number };
  /** `url` is empty if its variable is empty, which turns the proxy off. */
  egressProxy?: { url: string; except: string[] } | undefined;
  auth: Record<string, AuthConfig>;
  upstreams: Record<string, UpstreamConfig>;
  routes: Record<string, RouteConfig>;
}

interface Limits {
  url: number;
  headers: number;
  body: number;
  bufferedBodies: number;
  json: number;
  jsonDepth: number;
  html: number;
  fetch: number;
  redirects: number;
  cacheEntry: number;
  memoryCache: number;
  logins: number;
  expressionTime: number;
  expressionDepth: number;
  imageSource: number;
  imagePixels: number;
  imageQueue: number;
}
