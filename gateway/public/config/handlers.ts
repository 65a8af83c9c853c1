import type { CacheConfig } from './cache.ts';
import type { JsonTemplate, Placeholder, Template } from './values.ts';

export type HandlerConfig =
  | (UpstreamTarget & { kind: 'proxy'; websocket: boolean })
  | ComposeConfig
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

interface ComposeConfig {
  kind: 'compose';
  /** The steps that call an upstream. */
  steps: Record<string, StepConfig>;
  /** The steps that run a function, if there are any. */
  functionSteps?: Record<string, FunctionStepConfig>;
}

/** The keys that any step may have. A test such as `when` is JSONata; `whenFunction` names a function instead. */
interface StepRules {
  cache?: CacheConfig;
  /** The steps that must run first, of either kind. */
  needs: string[];
  optional: boolean;
  when?: string | undefined;
  whenFunction?: string;
  require?: string | undefined;
  requireFunction?: string;
  notFound?: string | undefined;
  forbidden?: string | undefined;
  readOnly?: true;
}

interface StepConfig extends UpstreamTarget, StepRules {
  method: string;
  body?: JsonTemplate;
  form?: Record<string, Template>;
  forEach?: { list: Placeholder; maxItems: number; concurrency: number };
  relay?: number[];
  parse?: 'json' | 'text' | undefined;
  failWhen?: string | undefined;
  failWhenFunction?: string;
}

interface FunctionStepConfig extends StepRules {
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
