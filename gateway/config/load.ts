import { resolve } from 'node:path';
import { messageOf } from '../core/errors.ts';
import { toData } from './data.ts';
import { ConfigError, type Diagnostic } from './diagnostics.ts';
import { signingKeys } from './environment.ts';
import { readText } from './read.ts';
import { Report, type Site } from './report.ts';
import { resolveConfig } from './resolve/config.ts';
import type { FileEntry } from './schema/file.ts';
import type { Config, Env } from './types.ts';
import { validate } from './validate.ts';
import { parseSize } from './values.ts';
import { Variables } from './variables.ts';
import { Source } from './yaml/source.ts';

export interface LoadOptions {
  env: Env;
  /** For tools that need only the routes' shapes: unset variables and a missing signing key are let off. */
  secretsOptional?: boolean;
}

export interface LoadedConfig {
  config: Config;
  warnings: Diagnostic[];
  /** Values to mask wherever they turn up. */
  secrets: string[];
}

/** Reads a routes file. Throws a ConfigError that holds everything wrong with it. */
export function loadConfig(file: string, { env, secretsOptional = false }: LoadOptions): LoadedConfig {
  const path = resolve(/* turbopackIgnore: true */ file);
  const source = new Source(readText(path, maxSize(path, env), 'GATEWAY_CONFIG_MAX_SIZE raises the limit.'));
  const report = new Report(source);
  const { root } = report;
  const variables = new Variables(env, secretsOptional);

  const isReadable = !source.faults.some(({ fatal }) => fatal);
  const entry = isReadable ? validate(toData(source.tree.root, root, variables), root) : undefined;
  const config = entry && resolveConfig(path, entry, root, variables);
  if (entry && !secretsOptional) checkSigningKey(entry, root, env);
  if (!report.failed) {
    const isWhole = Object.keys(config?.routes ?? {}).length === root.at('routes').writtenKeys.length;
    variables.tellUnset(config && isWhole ? 'warnings' : 'errors');
  }

  const secrets = [...variables.secrets];
  if (report.failed || !config) throw new ConfigError(report.diagnostics('errors', path, secrets));
  // The copy has no undefined keys and shares no object between routes.
  return {
    config: JSON.parse(JSON.stringify(config)),
    warnings: report.diagnostics('warnings', path, secrets),
    secrets,
  };
}

function maxSize(file: string, env: Env): number {
  try {
    return parseSize(env.GATEWAY_CONFIG_MAX_SIZE || '5mb');
  } catch (error) {
    throw new ConfigError([
      { file, line: 1, column: 1, message: `GATEWAY_CONFIG_MAX_SIZE: ${messageOf(error)}` },
    ]);
  }
}

function checkSigningKey(file: FileEntry, root: Site, env: Env): void {
  const [name] = Object.entries(file.routes).find(([, route]) => route.signed) ?? [];
  if (name === undefined) return;
  const site = root.at('routes', name, 'signed');
  if (site.attempt(() => signingKeys(env))?.length === 0) {
    const message =
      'a signed route needs GATEWAY_SIGNING_KEY, which is not set. Run `postern keygen` to make one.';
    site.error(message, 'Keep it in the environment or in .env.local.');
  }
}
