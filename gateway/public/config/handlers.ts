import type { CacheConfig } from './cache.ts';
import type { JsonTemplate, Logic, Placeholder, Template } from './values.ts';

export type HandlerConfig =
  | (UpstreamTarget & { kind: 'proxy'; websocket: boolean })
  | { kind: 'compose'; steps: Record<string, StepConfig | FunctionStepConfig> }
  | ImageConfig
  | (Destinations & { kind: 'favicon'; fallback: boolean })
  | (Destinations & { kind: 'fetch' })
  | { kind: 'local' }
  | { kind: 'run'; name: string };

interface UpstreamTarget {
  upstream: string;
  path?: Template;
  query?: Record<string, Template>;
  headers: Record<string, Template>;
  credentials?: false | undefined;
}

interface StepConfig extends UpstreamTarget {
  method: string;
  body?: JsonTemplate;
  form?: Record<string, Template>;
  cache?: CacheConfig;
  forEach?: { list: Placeholder; maxItems: number; concurrency: number };
  /** The steps that must run first. */
  needs: string[];
  optional: boolean;
  relay?: number[];
  parse?: 'json' | 'text' | undefined;
  when?: Logic | undefined;
  require?: Logic | undefined;
  failWhen?: Logic | undefined;
  notFound?: string | undefined;
  forbidden?: string | undefined;
  readOnly?: true;
}

/** It has none of the keys that describe a call to an upstream. */
interface FunctionStepConfig
  extends Partial<Omit<StepConfig, 'needs' | 'optional'>>,
    Pick<StepConfig, 'needs' | 'optional'> {
  run: string;
}

interface ImageConfig {
  kind: 'image';
  source:
    | { kind: 'dir'; dir: string }
    | { kind: 'upstream'; upstream: string }
    | (Destinations & { kind: 'url' });
  widths: number[];
  avif: boolean;
  enlarge: boolean;
  fallback?: string | undefined;
}

/** Where a caller's URL may lead. */
interface Destinations {
  allow: string[];
  allowPrivate: string[];
}
