import type { Config } from './config/config.ts';

export type Env = Readonly<Record<string, string | undefined>>;

export interface LoadOptions {
  env: Env;
  /** Allows unset variables and a missing signing key, for tools that need only the routes' types. */
  secretsOptional?: boolean;
}

export interface LoadedConfig {
  config: Config;
  warnings: Diagnostic[];
  /** Values to mask wherever they turn up. */
  secrets: string[];
  /** The other files that the routes file includes, or that its schemas refer to. */
  files: string[];
}

/** One fault or warning, with its place in a file. */
export interface Diagnostic {
  file: string;
  /** The line number. Lines and columns are counted from 1. */
  line: number;
  column: number;
  message: string;
  hint?: string;
  /** The line itself, with anything that may be a secret starred out. */
  source?: string;
}

/** Everything that is wrong with a routes file or an environment file. The message is the whole report. */
export interface ConfigError extends Error {
  readonly code: 'invalid_config';
  readonly diagnostics: Diagnostic[];
}
