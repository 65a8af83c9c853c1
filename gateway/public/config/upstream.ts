import type { OnStoreFailure, Rate } from './values.ts';

export interface UpstreamConfig {
  name: string;
  origin: string;
  /** The origin of every target, including `origin`. It is set only if the upstream has several. */
  origins?: string[] | undefined;
  /** The URL's path with no trailing slash. */
  basePath: string;
  host?: string | undefined;
  transparent: boolean;
  openapi?: string | undefined;

  query: Record<string, string>;
  headers: Record<string, string>;
  forwardHeaders: string[];
  dropHeaders?: string[] | undefined;
  credentials?: 'user' | { oauth: OAuthClient } | undefined;
  ca?: string | undefined;
  cert?: string | undefined;
  key?: string | undefined;

  /** The limits on calls to this upstream. Upstreams with the same `group` share one budget. */
  budget?: { rates: Rate[]; group: string; onStoreFailure: OnStoreFailure };
  concurrency?: { limit: number; queue: number } | undefined;
  retries: number;
  pause?: boolean | undefined;
  retryAfter?: number | undefined;
  breaker?: { failures: number; cooldown: number };
  health?: { path: string; interval: number } | undefined;
  maxConnectionAge?: number | undefined;
}

interface OAuthClient {
  tokenUrl: string;
  clientId: string;
  clientSecret: string;
  clientAuth: 'basic' | 'post';
  scopes: string[];
  params: Record<string, string>;
}
